// The docs' own snippets, run as they stand.
import assert from 'node:assert'
import { execFile } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import jwt from '@fastify/jwt'
import rateLimit from '@fastify/rate-limit'
import DataLoader from 'dataloader'
import multiplex from 'fastify-multiplex'
import { audit } from 'fastify-multiplex/testing'
import t from 'tap'
import { buildApp as buildExample } from '../dist/example/app.js'
import { bareApp, batch, each, json, listen, outcomes, paths, turn } from './helpers.js'
import { pages, recipe, recipeText, root, snippets } from './recipes.js'

const run = async (command, ...args) =>
  (await promisify(execFile)(command, args, { cwd: root, env: { PATH: process.env.PATH } })).stdout

t.test('against the example app', async (t) => {
  const app = await buildExample()
  t.teardown(() => app.close())
  const origin = await listen(app)
  const here = (code) => code.replaceAll('http://127.0.0.1:3000', origin)

  await t.test('each curl line gives the statuses that it promises', async (t) => {
    const lines = snippets(/```sh\n(curl .*?)```/gs).filter(({ code }) => code !== recipeText('first-batch'))
    t.ok(lines.length >= 8)
    for (const { name, code } of lines) {
      const statuses = Array.from(
        (await run('sh', '-c', here(code))).matchAll(/"(?:statusCode":"|status":)(\d+)/g),
        (match) => match[1]
      )
      const [, promised, times = 1] = /^# ([\d ]*\d)(?:, for all (\d+))?/m.exec(code)
      t.equal(statuses.join(' '), Array(Number(times)).fill(promised).join(' '), name)
    }
  })

  await t.test('each client program prints what it promises', async (t) => {
    const programs = snippets(/```js\n(import .*?)```/gs).filter(({ code }) => code.includes('console.log'))
    t.ok(programs.length >= 4)
    for (const { name, code } of programs) {
      const promised = Array.from(code.matchAll(/console\.log.* \/\/ (.*)/g), (match) => `${match[1]}\n`).join('')
      t.equal(await run(process.execPath, '--input-type=module', '-e', here(code)), promised, name)
    }
  })

  await t.test('writes-before-reads shows the new dog in the first result', async (t) => {
    const [dogs] = await batch(app, [{ path: '/dog' }, { method: 'POST', path: '/dog', body: 'pug' }], {
      query: '?order=writes-before-reads'
    })
    t.equal(json(dogs).at(-1), 'pug')
  })

  await t.test('an order is made with its lines, and a bad line leaves no order', async (t) => {
    const line = (sku) => ({
      method: 'POST',
      path: '/orders/{id}/lines',
      body: { sku },
      refs: { '/params/id': 'o#/body/id' },
      atomicityGroup: 'g'
    })
    const order = (customer, ...skus) =>
      batch(app, [
        { id: 'o', method: 'POST', path: '/orders', body: { customer }, atomicityGroup: 'g' },
        ...skus.map(line)
      ])
    await order(501, 'A1', 'B2')
    await order(502, 'A1', 'nonsense')
    t.strictSame(
      (await app.inject('/orders'))
        .json()
        .filter(({ customer }) => customer > 500)
        .map(({ customer, lines }) => [customer, lines]),
      [[501, ['A1', 'B2']]]
    )
  })
})

t.test("the README's server gives the response that it prints, and the command takes it", async (t) => {
  const app = bareApp(t)
  const listenOn = app.listen.bind(app)
  const listenAnywhere = (options) => listenOn({ ...options, port: 0 })
  await recipe('server', { Fastify: () => Object.assign(app, { listen: listenAnywhere }), multiplex })
  const here = (name) => recipeText(name).replace('http://127.0.0.1:3000', app.listeningOrigin)
  const untimed = (text) => JSON.parse(text).map((result) => ({ ...result, timeInMillis: typeof result.timeInMillis }))
  t.strictSame(untimed(await run('sh', '-c', here('first-batch'))), untimed(recipeText('first-response')))

  const command = here('command').replace(
    'npx fastify-multiplex',
    `node "${fileURLToPath(root)}dist/lib/cli/index.js"`
  )
  t.match(await run('sh', '-c', `cd "${t.testdir()}" && ${command}`), /^2 calls in 1 batch.*Is it safe\? Yes/s)
})

t.test("the README's audit gives the report that it prints", async (t) => {
  const app = await bareApp(t).register(multiplex)
  app.get('/cat', async () => 'cat')
  app.get('/vet', async ({ headers }, reply) =>
    reply.code(headers.authorization === 'Bearer letmein' ? 200 : 401).send()
  )
  t.equal(`${await recipe('audit', { app, audit, assert }, 'report')}\n`, recipeText('audit-report'))
})

t.test('the README and the docs stay within 17,000 words', async (t) => {
  const words = pages.flatMap(({ text }) => text.match(/\S+/g)).length
  t.ok(words <= 17_000, `${words} words`)
})

t.test('the options page lists exactly the options that the plugin takes', async (t) => {
  const { message } = await bareApp(t)
    .register(multiplex, { unknown: 1 })
    .then(
      () => ({}),
      (error) => error
    )
  const table = pages.find(({ name }) => name === 'docs/options.md').text.split('\n## ')[0]
  const listed = Array.from(table.matchAll(/^\| (`.*?`) \|/gm), ([, names]) =>
    names.replaceAll('`', '').split(', ')
  ).flat()
  t.strictSame(listed.sort(), /\((.*?)\)/.exec(message)[1].split(', ').sort())
})

t.test('recipe: the order of plugins', async (t) => {
  const [app, warnings] = [bareApp(t), t.capture(process, 'emitWarning')]
  await recipe('order', { app, compress, rateLimit, multiplex, cors })
  app.get('/a', async () => 'a')
  t.match(
    [await batch(app, paths('/a')), warnings.calls.length],
    [[{ headers: { 'x-ratelimit-remaining': '298' } }], 0]
  )
})

t.test('recipe: public routes behind a global auth hook', async (t) => {
  const app = await bareApp(t).register(jwt, { secret: 'secret' })
  await recipe('public', { app, multiplex })
  app.get('/private', async () => 'private')
  t.strictSame(outcomes(await batch(app, paths('/news', '/private'))), [200, 401])
  t.strictSame(
    outcomes(
      await batch(app, paths('/news', '/private'), { headers: { authorization: `Bearer ${app.jwt.sign({})}` } })
    ),
    [200, 200]
  )
})

t.test('recipe: authenticating once', async (t) => {
  const app = await bareApp(t).register(multiplex, { allowHeaders: ['x-tenant'] })
  const asked = []
  await recipe('once', {
    app,
    findUser: async ({ authorization, tenant = '' }) => {
      asked.push(authorization + tenant)
      return `user ${authorization}${tenant}`
    }
  })
  app.get('/me', async (request) => request.user)
  const results = await batch(
    app,
    [
      ...paths('/me', '/me'),
      { path: '/me', headers: { authorization: 'b' } },
      { path: '/me', headers: { 'x-tenant': '2' } }
    ],
    { headers: { authorization: 'a' } }
  )
  t.strictSame(
    [results.map((result) => result.body), asked],
    [
      ['user a', 'user a', 'user b', 'user a2'],
      ['a', 'b', 'a2']
    ]
  )
})

each(
  'recipe: one DataLoader for each batch, and with both recipes one check and one query for each level',
  async (t, build) => {
    // On a busy machine, a turn of 100 ms would part a level.
    t.capture(performance, 'now', () => 0)
    const app = await build()
    const [queries, asked] = [[], []]
    await recipe('once', {
      app,
      findUser: async (token) => {
        asked.push(token)
        await turn()
        return 'ann'
      }
    })
    await recipe('loader', {
      app,
      DataLoader,
      findDogs: async (ids) => {
        queries.push(ids.length)
        await turn()
        return ids.map((id) => ({ id }))
      }
    })
    const ids = Array.from({ length: 40 }, (_, id) => `${id}`)
    app.get('/ids', async () => ids)
    t.strictSame(
      (await batch(app, paths(...ids.map((id) => `/dogs/${id}`)))).map(json),
      ids.map((id) => ({ id }))
    )
    await batch(app, [
      { id: 'ids', path: '/ids' },
      { id: 'dogs', forEach: 'ids#/body', path: '/dogs/{id}', refs: { '/params/id': '#' } },
      { forEach: 'dogs#/results', path: '/dogs/{id}', refs: { '/params/id': '#/body/id' } }
    ])
    await app.inject('/dogs/3')
    t.strictSame([queries, asked.length], [[40, 40, 40, 1], 3])
  }
)

t.test('recipe: an idempotency key is not used up by a call that is rolled back', async (t) => {
  const saved = []
  const transaction = async (run) => {
    const pending = []
    await run(pending)
    saved.push(...pending)
  }
  const app = await bareApp(t).register(multiplex, { transaction })
  await recipe('idempotency', { app, responses: new Map() })
  app.post('/book/:side', async ({ params, multiplex }, reply) =>
    reply.code(201).send({ n: multiplex.transaction.push(params.side) })
  )
  const transfer = (...sides) =>
    batch(
      app,
      sides.map((side) => ({
        method: 'POST',
        path: `/book/${side}`,
        headers: { 'idempotency-key': 'k' },
        atomicityGroup: 'g'
      }))
    )
  t.strictSame(outcomes(await transfer('debit', 'no/such')), ['ROLLED_BACK', 404])
  for (const time of [1, 2]) {
    t.strictSame(
      [outcomes(await transfer('debit', 'credit')), saved],
      [
        [201, 201],
        ['debit', 'credit']
      ],
      `retry ${time}`
    )
  }
})

t.test('every link leads somewhere, and the README lists every page', async (t) => {
  const method = { name: 'bench/README.md', text: readFileSync(new URL('bench/README.md', root), 'utf8') }
  for (const { name, text } of [...pages, method]) {
    for (const [, link, anchor] of text.matchAll(/\]\(([^)#:]*)#?([\w-]*)\)/g)) {
      const file = new URL(link, new URL(name, root))
      const headings =
        anchor &&
        Array.from(readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm), ([, title]) =>
          title
            .toLowerCase()
            .replace(/[^\w -]/g, '')
            .replaceAll(' ', '-')
        )
      t.ok(anchor ? headings.includes(anchor) : existsSync(file), `${name}: ${link}#${anchor}`)
    }
    if (name.startsWith('docs/')) t.match(pages[0].text, `](${name})`)
  }
})
