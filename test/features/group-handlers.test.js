// `run` settles only when a member's handler can no longer use the connection.
import { tracingChannel } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { batch, deadline, each, gate, holdTimers, logTo, outcomes, turn, until } from '../helpers.js'

const member = (path) => ({ method: 'POST', path, atomicityGroup: 'g' })
const turns = async () => {
  for (let i = 0; i < 10; i++) await turn()
}

/** `app.events` gets "commit" or "rollback", and `app.failure` opens with what `run` rejected with. */
async function watchedApp (build, options, server) {
  const transaction = (run) =>
    run({}).then(
      () => app.events.push('commit'),
      (error) => {
        app.events.push('rollback')
        app.failure.open(error)
        throw error
      }
    )
  const app = await build({ transaction, ...options }, server)
  return app.decorate('events', []).decorate('failure', gate())
}

/** Routes that are still at work at the deadline. Each calls `work` for its last use of the connection. */
const SLOW_ROUTES = {
  'returns a value': (work) => ({
    handler: async () => {
      await work()
      return 'late'
    }
  }),
  'returns nothing': (work) => ({
    handler: async () => {
      await work()
    }
  }),
  throws: (work) => ({
    handler: async () => {
      await work()
      throw new Error('late')
    }
  }),
  'returns its reply': (work) => ({
    onSend: () => turn(),
    handler: async (_request, reply) => {
      await work()
      return reply.send()
    }
  }),
  'uses callbacks': (work) => ({
    handler: (_request, reply) => {
      work().then(() => reply.send())
    }
  }),
  'takes the reply over': (work) => ({
    handler: async (_request, reply) => {
      reply.hijack()
      await work()
      reply.raw.end()
    }
  }),
  'is in an earlier hook': (work) => ({ preHandler: work, handler: async () => 'late' }),
  'is in a later hook': (work) => ({ onSend: work, handler: async () => 'late' }),
  'sends a stream': (work) => ({
    handler: async (_request, reply) =>
      reply.send(
        Readable.from(
          (async function * () {
            yield 'a'
            await work()
          })()
        )
      )
  })
}

for (const [name, route] of Object.entries(SLOW_ROUTES)) {
  each(`after the deadline, the rollback waits for a handler that ${name}`, async (t, build) => {
    const app = await watchedApp(build)
    const [timers, goOn] = [holdTimers(t, 30_000, 250), gate()]
    const work = async () => {
      await turn()
      timers.fire(30_000)
      await turns()
      timers.fire(250)
      await goOn
      app.events.push('work')
    }
    app.post('/slow', route(work))
    t.strictSame(outcomes(await batch(app, [member('/slow')])), ['TIMEOUT'], 'the client does not wait')
    goOn.open()
    t.strictSame([(await app.failure).handlerRunning, app.events], [false, ['work', 'rollback']])
    t.notOk(tracingChannel('fastify.request.handler').start.hasSubscribers)
  })
}

each('a handler that answers first and writes afterwards is waited for, whatever it answered', async (t, build) => {
  for (const [status, last] of [
    [200, ['next', 'commit']],
    [409, ['rollback']]
  ]) {
    const app = await watchedApp(build)
    app.post('/early', async (_request, reply) => {
      reply.code(status).send()
      await turns()
      app.events.push('work')
    })
    app.post('/next', async () => app.events.push('next'))
    await batch(app, [member('/early'), member('/next')])
    t.strictSame(app.events, ['work', ...last])
  }
})

each('a handler that has answered and outlasts the deadline fails its group', async (t, build) => {
  const timers = holdTimers(t, 30_000)
  for (const resultArrivesFirst of [true, false]) {
    const app = await watchedApp(build)
    app.post('/early', async (_request, reply) => {
      reply.send()
      if (resultArrivesFirst) await turn()
      timers.fire(30_000)
      await turns()
    })
    t.strictSame([outcomes(await batch(app, [member('/early')])), app.events], [['TIMEOUT'], ['rollback']])
  }
})

each('a response that is cut for its size waits for its producer', async (t, build) => {
  const app = await watchedApp(build, { maxResponseBytes: 10 })
  app.post('/large', async () =>
    Readable.from(
      (async function * () {
        try {
          yield 'x'.repeat(11)
        } finally {
          await turns()
          app.events.push('work')
        }
      })()
    )
  )
  t.strictSame(
    [outcomes(await batch(app, [member('/large')])), app.events],
    [['RESPONSE_TOO_LARGE'], ['work', 'rollback']]
  )
})

each('past the bound, run rejects with handlerRunning, and that is logged', async (t, build) => {
  const lines = []
  const app = await watchedApp(build, {}, logTo(lines))
  const timers = holdTimers(t, 30_000, 4750)
  app.post('/stuck', () => {
    timers.fire(30_000)
  })
  await batch(app, [member('/stuck')])
  await until(() => timers.fire(4750))
  t.equal((await app.failure).handlerRunning, true)
  t.match(
    lines.filter((line) => line.level === 50),
    [{ msg: /still ran 5000 ms/ }]
  )
  t.notOk(tracingChannel('fastify.request.handler').start.hasSubscribers)
})

each('a redirect fails a group unless it is a 303, and fails nothing outside one', async (t, build) => {
  const app = await watchedApp(build)
  app.post('/:status', async (request, reply) => reply.code(Number(request.params.status)).send())
  const after = { method: 'POST', path: '/200', dependsOn: ['a'] }
  for (const status of [301, 302, 307, 308]) {
    t.strictSame(outcomes(await batch(app, [member('/200'), member(`/${status}`)])), ['ROLLED_BACK', status])
    t.strictSame(outcomes(await batch(app, [{ ...member(`/${status}`), id: 'a' }, after])), [
      status,
      'DEPENDENCY_FAILED'
    ])
    t.strictSame(outcomes(await batch(app, [{ method: 'POST', path: `/${status}`, id: 'a' }, after])), [status, 200])
  }
  t.strictSame(outcomes(await batch(app, [member('/303'), member('/304')])), [303, 304])
})

each('the rejection has the error of the handler or hook as its cause', async (t, build) => {
  const error = new Error('mine')
  const fail = async () => {
    throw error
  }
  for (const route of [{ handler: fail }, { preHandler: fail, handler: async () => 'never' }]) {
    const app = await watchedApp(build)
    app.setErrorHandler(async (_error, _request, reply) => reply.code(409).send('hidden'))
    await batch(app.post('/', route), [member('/')])
    t.equal((await app.failure).cause, error)
  }
})

each('an error while rolling back is logged, and the rejection itself is not', async (t, build) => {
  const lines = []
  const transactions = [
    (run) => run({}),
    (run) =>
      run({}).catch(() => {
        throw new Error('connection lost')
      })
  ]
  for (const transaction of transactions) {
    t.strictSame(outcomes(await batch(await build({ transaction }, logTo(lines)), [member('/missing')])), [404])
  }
  t.strictSame(
    lines.filter((line) => line.level === 50).map((line) => line.err.message),
    ['connection lost']
  )
})

each('a response that breaks or is too large ends its handler too', async (t, build) => {
  const app = await watchedApp(build, { maxResponseBytes: 10 })
  app.post('/breaks', (_request, reply) => {
    reply.hijack().raw.destroy()
  })
  app.post('/large', (_request, reply) => {
    reply.send('x'.repeat(11))
  })
  for (const [path, outcome] of [
    ['/breaks', 'RESPONSE_BROKEN'],
    ['/large', 'RESPONSE_TOO_LARGE']
  ]) {
    t.strictSame([outcomes(await batch(app, [member(path)])), app.events.splice(0)], [[outcome], ['rollback']])
  }
})

each(
  'a transaction that ends while a handler works on after its answer starts no further member',
  async (t, build) => {
    const [answered, goOn] = [gate(), gate()]
    const app = await build({
      transaction: async (run) => {
        run({})
        await answered
        await turns()
      }
    })
    let ran = 0
    app.post('/early', async (_request, reply) => {
      ran++
      reply.send()
      answered.open()
      await goOn
    })
    t.strictSame(outcomes(await batch(app, [member('/early'), member('/early')])), [
      'TRANSACTION_FAILED',
      'TRANSACTION_FAILED'
    ])
    goOn.open()
    await turns()
    t.equal(ran, 1)
  }
)

each(
  'the next member and the commit wait for onResponse hooks of every kind, also for one that fails',
  async (t, build) => {
    const endings = [
      [async () => {}],
      [(_request, _reply, done) => setImmediate(done)],
      [
        () => {
          throw new Error('mine')
        },
        async () => {}
      ],
      [() => Promise.reject(), async () => {}] // eslint-disable-line prefer-promise-reject-errors
    ]
    for (const ending of endings) {
      const app = await watchedApp(build)
      const working =
        (name) =>
          async ({ url }) => {
            if (url === '/audited') {
              await turns()
              app.events.push(name)
            }
          }
      app.addHook('onResponse', working('app'))
      app
        .post('/audited', { onResponse: [working('route'), ...ending] }, async () => 'done')
        .post('/next', async () => app.events.push('next'))
      await batch(app, [member('/audited'), member('/next')])
      t.strictSame(app.events, ['app', 'route', 'next', 'commit'])
    }
  }
)

each(
  'an onResponse hook that waits for its group to end holds it up only once, unless it has read the handle',
  async (t, build) => {
    const timers = holdTimers(t, 1000)
    for (const takesHandle of [false, true]) {
      const app = await watchedApp(build)
      const onResponse = async ({ multiplex }) => {
        const handle = takesHandle && multiplex.transaction
        if (multiplex.index === 0) timers.fire(1000)
        await (handle ? turns() : until(() => app.events.includes('commit')))
        app.events.push('hook')
      }
      app.post(
        '/audited',
        { onResponse: (request, _reply, done) => setImmediate(() => onResponse(request).then(done)) },
        async () => 'done'
      )
      t.strictSame(outcomes(await batch(app, [member('/audited'), member('/audited')])), [200, 200])
      await until(() => app.events.length === 3)
      t.strictSame(app.events, takesHandle ? ['hook', 'hook', 'commit'] : ['commit', 'hook', 'hook'])
    }
  }
)

each('after the deadline, the rollback waits for a stream that a hook drains and replaces', async (t, build) => {
  const app = await watchedApp(build)
  const [timers, goOn] = [holdTimers(t, 30_000), gate()]
  const rows = new Readable({ read () {} })
  const onSend = async (_request, _reply, stream) => {
    stream.resume()
    return ''
  }
  app.post('/rows', { onSend }, async () => {
    timers.fire(30_000)
    await goOn
    return rows
  })
  t.strictSame(outcomes(await batch(app, [member('/rows')])), ['TIMEOUT'])
  goOn.open()
  await turns()
  app.events.push('last row')
  rows.push(null)
  t.strictSame([(await app.failure).handlerRunning, app.events], [false, ['last row', 'rollback']])
})

each('a web stream that is cut has ended', async (t, build) => {
  for (const wrap of [(stream) => stream, (stream) => new Response(stream)]) {
    const app = await watchedApp(build, { maxResponseBytes: 10 })
    holdTimers(t, 4750)
    app.post('/endless', async () =>
      wrap(
        new ReadableStream({
          async pull (controller) {
            await turn()
            controller.enqueue(new Uint8Array(8))
          }
        })
      )
    )
    t.strictSame(
      [outcomes(await batch(app, [member('/endless')])), (await app.failure).handlerRunning],
      [['RESPONSE_TOO_LARGE'], false]
    )
  }
})

each('a write that never took the handle is logged once for its route, and its rollback says so', async (t, build) => {
  const warningsIn = (lines) => lines.filter(({ msg }) => /never read/.test(msg)).map(({ route }) => route)
  const run = async (transaction, hook) => {
    const lines = []
    const app = await build({ transaction }, logTo(lines))
    if (hook) app.addHook('onRequest', hook)
    app
      .all('/unaware/:n', async () => 'done')
      .post('/aware', async ({ multiplex }) => `${multiplex.transaction} ${multiplex.atomicityGroup}`)
    const results = await batch(app, [
      member('/unaware/1'),
      member('/unaware/2'),
      { path: '/unaware/3', atomicityGroup: 'g' },
      member('/aware'),
      member('/missing')
    ])
    return [warningsIn(lines), results.slice(0, 4).map(({ body }) => /handle/.test(body))]
  }
  t.strictSame(await run((work) => work({})), [['/unaware/:n'], [true, true, false, false]])
  const quiet = [[], Array(4).fill(false)]
  t.strictSame(
    [
      await run((work) => work()),
      await run(
        (work) => work({}),
        async (request) => {
          request.db = request.multiplex?.transaction
        }
      )
    ],
    [quiet, quiet]
  )
})

each('a transaction that stops waiting for a connection when its batch ends logs no error', async (t, build) => {
  const [lines, expire] = [[], deadline(t)]
  const transaction = async ({ group: { signal } }) => {
    expire()
    await once(signal, 'abort')
    signal.throwIfAborted()
  }
  const app = await build({ transaction }, logTo(lines))
  t.strictSame(outcomes(await batch(app, [member('/never')])), ['NOT_RUN'])
  t.strictSame(lines.filter(({ level }) => level >= 50), [])
})
