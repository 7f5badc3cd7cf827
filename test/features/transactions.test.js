// What a group does around any transaction function. postgres.test.js checks real rows.
import tap from 'tap'
import {
  batch,
  buildApp,
  deadline,
  each,
  gate,
  json,
  logTo,
  outcomes,
  post,
  turn,
  until,
  untilAborted
} from '../helpers.js'

const member = (path, more) => ({ method: 'POST', path, atomicityGroup: 'g', ...more })
const plain = (run) => run('handle')

/** `/ok` notes its run and an effect in `app.events`, and sets a cookie. */
async function groupApp (build, transaction, options, server) {
  const app = await build({ transaction, ...options }, server)
  app.decorate('events', [])
  app.all('/ok', async (request, reply) => {
    const { transaction, afterCommit, index } = request.multiplex
    app.events.push(`run ${index}`)
    afterCommit(() => app.events.push(`effect ${index}`))
    return reply
      .header('set-cookie', `c${index}=${transaction}`)
      .send({ cookie: request.headers.cookie, body: request.body })
  })
  app.post('/bad', async (_request, reply) => reply.code(409).header('set-cookie', 'bad=1').send('conflict'))
  app.post('/slow', untilAborted)
  return app
}

tap.test('a group without the transaction option is refused', async (t) => {
  t.match((await post(await buildApp(t), [member('/ok')])).json(), {
    code: 'FST_MULTIPLEX_INVALID_BATCH',
    message: /index 0: "atomicityGroup" needs the "transaction" option/
  })
})

each('cookies and effects wait for the commit, though members see the cookies', async (t, build) => {
  const commit = gate()
  const app = await groupApp(build, async (run, request) => {
    await run(request.url)
    await commit
    app.events.push('commit')
  })
  app.get('/outside', async () => {
    await until(() => app.events.includes('run 1'))
    await turn()
    return 'waited'
  })
  app.get('/peek', async (request) => {
    commit.open()
    return request.headers.cookie ?? 'none'
  })
  const response = await post(app, [
    member('/ok'),
    member('/ok'),
    { id: 'o', path: '/outside' },
    { path: '/peek', dependsOn: ['o'] },
    { path: '/peek', dependsOn: ['g'] }
  ])
  const results = response.json()
  t.strictSame(
    [json(results[1]).cookie, results[3].body, results[4].body],
    ['c0=/multiplex', 'none', 'c0=/multiplex; c1=/multiplex']
  )
  t.strictSame(app.events, ['run 0', 'run 1', 'commit', 'effect 0', 'effect 1'])
  t.equal(response.cookies.length, 2)
})

each('a rollback drops cookies and effects, and gives the bytes back', async (t, build) => {
  for (const transaction of [plain, (run) => run('handle').catch(() => {})]) {
    const app = await groupApp(build, transaction, { maxResponseBytes: 40, order: 'sequential' })
    app.get('/fill', async () => 'x'.repeat(32))
    const response = await post(app, [
      member('/ok', { id: 'a' }),
      member('/bad'),
      member('/ok'),
      { path: '/ok', dependsOn: ['a'] },
      { path: '/fill' }
    ])
    t.strictSame(outcomes(response.json()), ['ROLLED_BACK', 409, 'DEPENDENCY_FAILED', 'DEPENDENCY_FAILED', 200])
    t.strictSame([response.json()[1].body, response.cookies, app.events], ['conflict', [], ['run 0']])
  }
})

each('a group waits whole for its dependencies, and opens no transaction when one fails', async (t, build) => {
  const app = await groupApp(
    build,
    (run) => {
      app.events.push('begin')
      return run('handle')
    },
    { concurrency: 1 }
  )
  const subs = (path) => [
    member('/ok', { dependsOn: ['b'] }),
    member('/ok', { id: 'b', dependsOn: ['x'] }),
    { id: 'x', method: 'POST', path }
  ]
  t.strictSame(outcomes(await batch(app, subs('/bad'))), ['DEPENDENCY_FAILED', 'DEPENDENCY_FAILED', 409])
  await batch(app, subs('/ok'))
  t.strictSame(app.events, ['run 2', 'effect 2', 'begin', 'run 1', 'run 0', 'effect 1', 'effect 0'])
})

each('a retry gets a fresh attempt, with fresh references and room', async (t, build) => {
  const app = await groupApp(
    build,
    async (run) => {
      for (let i = 1; i <= 9; i++) await run(i)
    },
    { maxResponseBytes: 500, bodyLimit: 500 }
  )
  const body = 'x'.repeat(100)
  const response = await post(app, [
    member('/ok', { id: 'a', body }),
    member('/ok', { body: [], refs: { '/body/-': 'a#/body/body' } })
  ])
  t.strictSame(response.json().map(json), [{ body }, { cookie: 'c0=9', body: [body] }])
  t.strictSame(
    app.events.filter((event) => event.startsWith('effect')),
    ['effect 0', 'effect 1']
  )
})

each('a transaction function that fails or misuses run gives TRANSACTION_FAILED', async (t, build) => {
  const misuses = [
    () => {
      throw new Error('secret dsn')
    },
    async () => {},
    (run) => {
      run('not awaited')
    }
  ]
  for (const transaction of misuses) {
    const lines = []
    const app = await groupApp(build, transaction, {}, logTo(lines))
    app.get('/other', async () => {
      await turn()
      return 'untouched'
    })
    const response = await post(app, [{ path: '/other' }, member('/slow'), member('/ok')])
    t.strictSame([outcomes(response.json()), app.events], [[200, 'TRANSACTION_FAILED', 'TRANSACTION_FAILED'], []])
    t.notMatch(response.body, /secret/)
    t.match(lines.find((line) => line.level === 50).err.message, /secret dsn|must call run/)
  }
})

each('a deadline before the transaction begins runs nothing, then or later', async (t, build) => {
  const [connection, late, expire] = [gate(), gate(), deadline(t)]
  const app = await groupApp(build, async (run) => {
    expire()
    await connection
    await run('handle').catch(late.open)
  })
  t.strictSame(outcomes(await batch(app, [member('/ok'), member('/ok')])), ['NOT_RUN', 'NOT_RUN'])
  connection.open()
  t.match((await late).message, /answered already/)
  t.strictSame(app.events, [])
})

each('a commit or rollback that hangs does not hold the answer', async (t, build) => {
  const release = gate()
  const app = await groupApp(build, (run) => run('handle').finally(() => release))
  const expire = deadline(t)
  app.post('/last', (request) => {
    expire()
    return untilAborted(request)
  })
  const [committing, rollingBack] = await Promise.all([
    post(app, [member('/ok')]),
    post(app, [member('/ok'), member('/last')])
  ])
  t.strictSame(
    [outcomes(committing.json()), committing.cookies, outcomes(rollingBack.json())],
    [['TIMEOUT'], [], ['ROLLED_BACK', 'TIMEOUT']]
  )
  release.open()
  await turn()
  t.strictSame(app.events, ['run 0', 'run 0', 'effect 0'], 'the late commit still has its effect')
})

each('the handle cannot be read after its group, and late or failing effects are safe', async (t, build) => {
  const lines = []
  const app = await groupApp(build, plain, {}, logTo(lines))
  const contexts = []
  app.post('/keep', async (request) => {
    contexts.push(request.multiplex)
    request.multiplex.afterCommit(async () => {
      throw new Error('mail is down')
    })
    return 'kept'
  })
  t.strictSame(outcomes(await batch(app, [member('/keep')])), [200])
  await batch(app, [member('/keep'), member('/bad')])
  for (const [i, context] of contexts.entries()) {
    t.throws(() => context.transaction, /after its atomicity group had ended/)
    context.afterCommit(() => app.events.push(`late ${i}`))
  }
  t.strictSame(app.events, ['late 0'])
  t.strictSame(
    lines.filter((line) => line.level === 50).map((line) => line.err.message),
    ['mail is down']
  )
})

each("a failed member's clear-site-data is rolled back, and not reported as too late", async (t, build) => {
  const app = await groupApp(build, plain)
  app.get('/logout', async (_request, reply) => reply.code(409).header('clear-site-data', '"cookies"').send())
  const subs = [member('/logout', { method: 'GET' })]
  const { headers, body } = await post(app, subs, { headers: { accept: 'application/x-ndjson' } })
  const { statusCode, cookiesDropped } = JSON.parse(body.split('\n')[0])
  t.strictSame([statusCode, cookiesDropped, headers['clear-site-data']], ['409', undefined, undefined])
})

each('a rollback that is confirmed after the retry has begun does not fail that retry', async (t, build) => {
  const [undoAsked, undone] = [gate(), gate()]
  const app = await groupApp(build, (run) => {
    run.group.confirmWith(() => {
      undoAsked.open()
      return undone
    })
    return run('first').catch(() => run('second'))
  })
  app.post('/flaky', async ({ multiplex }, reply) => {
    if (multiplex.transaction === 'first') {
      reply.code(409).send()
      await undoAsked
      return
    }
    undone.open(true)
    await turn()
    return 'saved'
  })
  t.strictSame(outcomes(await batch(app, [member('/flaky')])), [200])
})
