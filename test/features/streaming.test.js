import http from 'node:http'
import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import multiplex from 'fastify-multiplex'
import {
  bareApp,
  each,
  gate,
  listen,
  logTo,
  outcomes,
  outlasting,
  paths,
  post,
  turn,
  until,
  untilAborted
} from '../helpers.js'

const accept = 'application/x-ndjson'
const request = (origin, subs, headers) =>
  fetch(`${origin}/multiplex`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', accept, ...headers },
    body: JSON.stringify(subs)
  })
const linesOf = (response) =>
  response.body
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))

function reader (response) {
  const lines = createInterface({ input: Readable.fromWeb(response.body) })[Symbol.asyncIterator]()
  return async () => JSON.parse((await lines.next()).value ?? 'null')
}

each('a fast result arrives while a slow one is blocked, through compress and cors', async (t, _build, dispatch) => {
  const app = bareApp(t)
  await app.register(compress).register(cors).register(multiplex, { dispatch })
  const gates = { fast: gate(), slow: gate() }
  app.get('/:name', async ({ params: { name } }) => {
    await gates[name]
    return `${name}\n`.repeat(500)
  })
  const response = await request(await listen(app), paths('/slow', '/fast'), {
    origin: 'http://page.test',
    'accept-encoding': 'gzip, br'
  })
  t.has(Object.fromEntries(response.headers), {
    'content-type': accept,
    'access-control-allow-origin': '*',
    'cache-control': 'no-store, no-transform',
    'x-accel-buffering': 'no'
  })
  const next = reader(response)
  gates.fast.open()
  t.has(await next(), { index: 1, requestPath: '/fast', statusCode: '200', body: 'fast\n'.repeat(500) })
  gates.slow.open()
  t.has(await next(), { index: 0 })
  t.strictSame(Object.keys(await next()), ['totalDuration'])
  t.equal(await next(), null)
})

each('the accept header chooses the format by its weights', async (t, build) => {
  const app = await build()
  const cases = [
    [accept, true],
    ['application/json;q=0.5, Application/X-NDJSON', true],
    [`${accept};q=0`, false],
    [`application/json, ${accept}; q=0.9`, false],
    ['*/*', false],
    [`${accept};q=0.1, */*`, false],
    [`${accept};q=0.1, application/*`, false],
    [`${accept};profile="a,b";q=0.1, */*`, false],
    [`${accept};profile="a\\",b";q=0.1, */*`, false],
    [`application/json;q=0.5;profile="a, ${accept}, b"`, false],
    [`text/html;profile="a,b", ${accept}`, true],
    [`${accept}, */*`, true]
  ]
  for (const [value, streams] of cases) {
    t.match(
      (await post(app, [], { headers: { accept: value } })).body,
      streams ? /^{"totalDuration":\d+}\n$/ : /^\[\]$/,
      value
    )
  }
  t.equal((await post(app, [5], { headers: { accept } })).statusCode, 400)
})

each("the stream waits for the writes' cookies, and flags a read that is too late", async (t, build) => {
  const log = []
  const app = await build({ order: 'sequential' }, logTo(log))
  app.all('/:name', async (request, reply) => reply.header('set-cookie', `${request.params.name}=1`).send())
  const response = await post(app, [{ path: '/early' }, { method: 'POST', path: '/write' }, { path: '/late' }], {
    headers: { accept }
  })
  t.strictSame(
    response.cookies.map(({ name }) => name),
    ['early', 'write']
  )
  t.strictSame(
    linesOf(response).map((line) => line.cookiesDropped),
    [undefined, undefined, true, undefined]
  )
  t.match(
    log.filter((line) => line.level === 40),
    [{ index: 2, msg: /cookie/ }]
  )
})

each("a group's results appear only after its commit", async (t, build) => {
  const [ran, commit] = [gate(), gate()]
  const app = await build({
    transaction: async (run) => {
      await run({})
      ran.open()
      await commit
    }
  })
  app.get('/member', async () => 'member')
  app.get('/after', async () => {
    await ran
    return 'after'
  })
  const next = reader(await request(await listen(app), [{ path: '/member', atomicityGroup: 'g' }, { path: '/after' }]))
  t.equal((await next()).body, 'after')
  commit.open()
  t.equal((await next()).body, 'member')
})

each('the deadline ends the stream with a result for each', async (t, build) => {
  const app = await build({ concurrency: 1 })
  app.get('/slow', outlasting(t))
  t.strictSame(outcomes(linesOf(await post(app, paths('/slow', '/slow'), { headers: { accept } })).slice(0, -1)), [
    'TIMEOUT',
    'NOT_RUN'
  ])
})

each('a reader that stalls is not buffered for, and one that leaves aborts the rest', async (t, build) => {
  const megabyte = 'x'.repeat(2 ** 20)
  const [sending, aborted] = [gate(), gate()]
  const onSend = async (_request, reply, lines) => {
    sending.open({ raw: reply.raw, lines })
  }
  const app = await build({ maxResponseBytes: 40 * 2 ** 20, routeOptions: { onSend } })
  let served = 0
  app.get('/large', async () => {
    served++
    return megabyte
  })
  app.get('/slow', async (request) => aborted.open(await untilAborted(request)))
  const client = http.request(
    `${await listen(app)}/multiplex`,
    { method: 'POST', headers: { 'content-type': 'application/json', accept } },
    () => {}
  )
  client.on('error', () => {}).end(JSON.stringify(paths('/slow', ...Array(60).fill('/large'))))
  const { raw, lines } = await sending
  await until(() => served === 60 && raw.writableNeedDrain)
  for (let i = 0; i < 50; i++) await turn()
  t.ok(raw.writableLength + lines.readableLength < 4 * 2 ** 20, 'no more than a few lines are encoded ahead')
  client.destroy()
  t.equal(await aborted, 'too late')
})
