import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import compress from '@fastify/compress'
import multiplex from 'fastify-multiplex'
import t from 'tap'
import { verdictOn } from '../../dist/lib/cli/timing.js'
import { serve } from '../client/helpers.js'
import { bareApp, holdTimers, listen } from '../helpers.js'
import { commandFor, refuses, run } from './helpers.js'

const way = (request) => request.multiplex ? 'batched' : 'direct'
const listed = ({ differences }) => differences.map((difference) => Object.values(difference).join(' | '))

async function start (t, addRoutes, options) {
  const served = await serve(t, options, addRoutes)
  return { ...served, bench: commandFor(t, `${served.origin}/multiplex`) }
}

t.test('what also differs between direct calls is no difference', async (t) => {
  let count = 0
  const seen = { direct: 0, batched: 0 }
  const { bench } = await start(t, (app) => {
    app.addHook('onSend', async (request, reply) => { if (!request.multiplex) reply.headers({ server: 'proxy', vary: 'Accept-Encoding' }) })
    app.get('/varies', { onSend: async (request, reply) => { reply.header('vary', request.multiplex ? 'Origin' : 'origin, accept-encoding') } }, async () => '')
    app.get('/json', async (_request, reply) => reply.header('x-id', randomUUID()).send({ at: { id: randomUUID() }, grows: Array(++count).fill(0), name: 'same' }))
    app.get('/text', async () => `Made ${randomUUID()} for you`)
    app.get('/words', async () => `Start ${'word '.repeat(++count)}${count} end`)
    app.get('/flips', async (request, reply) => reply.code(200 + seen[way(request)]++ % 2).send(way(request)))
    app.get('/seldom', async (request) => request.multiplex ? 'odd' : ++count % 5 === 0 ? 'odd' : 'usual')
  })
  const { status, report } = await bench('/varies\n/json\n/text\n/words\n/flips\n/bytes\n/missing\n/redirect/302?to=/text/followed\n/stream', '--json')
  t.strictSame([status, report.differences, Object.keys(report.statuses).slice(-2)], [0, [], ['302', '404']])
  t.equal((await bench('/seldom')).status, 0, 'also when two direct answers agree by chance')
})

t.test('a real difference is shown with the call and both values', async (t) => {
  const { bench } = await start(t, (app) => {
    app.get('/json', async (request, reply) => reply.headers({ 'x-way': way(request), ...!request.multiplex && { 'cache-control': 'max-age=1' } }).type('application/json')
      .send(`{"id":"${randomUUID()}","n":900719925474099${request.multiplex ? '2' : '3'},"list":[${request.multiplex ? '' : 1}]${request.multiplex ? ',"more":{}' : ''}}`))
    app.get('/text', async (request) => `${'long '.repeat(30)}${way(request)} ${randomUUID()}${' tail'.repeat(30)}`)
    app.get('/longer', async (request) => request.multiplex ? 'a b' : 'a')
    app.get('/empty', async (request) => request.multiplex ? 'a' : '')
    app.get('/emptied', async (request) => request.multiplex ? '' : 'a')
    app.get('/binary', async (request) => Buffer.from([255, request.multiplex ? 1 : 2]))
  })
  const { status, report } = await bench('/json\n/excluded\n/text\n/longer\n/binary\n/empty\n/emptied', '--json')
  t.equal(status, 1)
  t.match(listed(report), [
    'GET /json | header x-way | direct | batched', 'GET /json | header cache-control | max-age=1 | (nothing)', 'GET /json | body /n | 9007199254740993 | 9007199254740992',
    'GET /json | body /list | a list of 1 | a list of 0', 'GET /json | body /more | (nothing) | an object', 'GET /excluded | status | 200 | 403 FST_MULTIPLEX_NOT_ALLOWED',
    /^GET \/text \| body \| …(long ){6}direct .*… \| …(long ){6}batched .*…$/, 'GET /longer | body | a | a b', /GET \/binary \| body \| bytes with SHA-256/,
    'GET /empty | body |  | a', 'GET /emptied | body | a | '
  ])
  t.match((await bench('/excluded')).stdout, /differ in 1 place.\n {2}GET \/excluded: status\n {4}direct: {2}200\n {4}batched: 403 .*\n {2}The client sends.*\n\n.*\n.*\n.*\n.*\n1 timed answer had another status/)
  t.match((await bench('/longer\n'.repeat(22))).stdout, /And 2 more, which --json lists.\n\n/)
})

t.test('no credential is printed, whether it was given, recorded or answered', async (t) => {
  const { origin, bench } = await start(t, (app) => app.get('/leak', async (request, reply) => {
    const { authorization, cookie, 'x-access-token': other } = request.headers
    reply.header('set-cookie', ['a=SECRETnew; Expires=Wed, 21 Oct 2037 07:28:00 GMT', 'b=SECRETsecond'])
    const values = [
      authorization, Buffer.from(authorization.slice(6), 'base64').toString(), `${'x'.repeat(85)} ${decodeURIComponent(cookie)}`,
      `${other} ${request.query.api_key} SECRETnew SECRETsecond eyJSECRET.a.b Bearer SECRETunseen \x1b[2J`
    ]
    return { password: `SECRET${way(request)}`, ...values.map((value) => `${value} ${way(request)}`) }
  }))
  const headers = [{ name: 'cookie', value: 'lang=en; sid=SECRET%3Asid' }, { name: 'x-access-token', value: 'SECRETother' }]
  const basic = Buffer.from('me:SECRETbasic').toString('base64')
  for (const form of [[], ['--json']]) {
    const { status, stdout, stderr } = await bench({ log: { entries: [{ request: { method: 'GET', url: `${origin}/leak?page=2&api_key=SECRETkey`, headers } }] } }, '--header', `authorization: Basic ${basic}`, ...form)
    t.match([status, stdout], [1, 'GET /leak?page=2&api_key=[hidden]'])
    t.notMatch(stdout + stderr, new RegExp(`SECRET|${basic.slice(0, 8)}|\x1b`))
  }
})

t.test('a list that passes the server\'s limits is split, and its writes are compared in order', async (t) => {
  const calls = Array.from({ length: 7 }, (_, n) => `/text/${n}`).join('\n')
  for (const [limit, batches] of [[{ maxRequests: 3 }, 3], [{ bodyLimit: 150 }, 4]]) {
    await t.test(JSON.stringify(limit), async (t) => t.match((await (await start(t, undefined, limit)).bench(calls, '--json')).report, { calls: 7, batches, differences: { length: 0 } }))
  }
  const { bench, wire } = await start(t, undefined, { bodyLimit: 100 })
  t.equal((await bench('POST /text/a', '--writes')).status, 0)
  t.ok(wire.includes('POST /multiplex?order=sequential'))
  refuses(t, await bench(`/text/${'x'.repeat(90)}`), /answered a batch with 413/)
})

t.test('it counts bytes as they cross the wire, with any compression and from an older server', async (t) => {
  for (const [encoding, accept] of [['br'], ['gzip', 'application/json']]) {
    await t.test(encoding, async (t) => {
      const routeOptions = { onRequest: async ({ headers }) => { headers.accept = accept ?? headers.accept } }
      const app = await bareApp(t).register(compress, { encodings: [encoding] }).register(multiplex, { routeOptions })
      app.get('/small', async () => 'x'.repeat(1000))
      const { report: { ways, differences } } = await commandFor(t, `${await listen(app)}/multiplex`)('/small\n'.repeat(10), '--json', '--rounds', '2')
      t.strictSame(differences, [])
      t.ok(ways.batched.bytes < 2000 && ways.oneByOne.bytes > 11_000 && ways.sixAtATime.bytes === ways.oneByOne.bytes, JSON.stringify(ways))
    })
  }
})

t.test('a server that is down, lacks the plugin or wants a credential gets one line, and no call', async (t) => {
  const app = bareApp(t)
  let calls = 0
  app.get('/a', async () => ++calls)
  app.post('/:status', async ({ params }, reply) => reply.code(Number(params.status)).header('location', '/a').send('<html>'))
  app.post('/packed', async (_request, reply) => reply.header('content-encoding', 'gzip').send('not gzip'))
  const origin = await listen(app)
  const file = join(t.testdir(), 'calls')
  writeFileSync(file, '/a')
  const cases = [['/404?key=secret', /404 answered 404, and not as a batch route/], ['/200', /Is fastify-multiplex registered/], ['/401', /answered 401. Pass a credential/], ['/307', /redirects are not followed/], ['/packed', /incorrect header check/]]
  for (const [path, message] of cases) refuses(t, await run(['bench', origin + path, file]), message)
  refuses(t, await run(['bench', origin.replace('http', 'https'), file]), /No answer from https:.*EPROTO/)
  await app.close()
  refuses(t, await run(['bench', origin, file]), /No answer from .*ECONNREFUSED/)
  t.equal(calls, 0)
})

t.test('calls that all get 401, or one that never ends, get one line too', async (t) => {
  const timers = holdTimers(t, 35_000)
  let drops = 0
  const { bench } = await start(t, (app) => {
    app.get('/hangs', () => { timers.fire(35_000) })
    app.get('/endless', async () => Readable.from(function * () { for (const chunk = Buffer.alloc(2 ** 22); ;) yield chunk }()))
    app.get('/drops', (request, reply) => { if (!request.multiplex && ++drops > 40) request.socket.destroy(); else reply.send() })
  })
  refuses(t, await bench('/status/401'), /Every call got 401/)
  refuses(t, await bench('/hangs?token=secret'), /GET \/hangs: it took over 35 seconds/)
  refuses(t, await bench('/endless'), /over 256 MiB/)
  refuses(t, await bench('/drops\n'.repeat(20)), /GET \/drops: ECONNRESET/)
})

t.test('a terminal sees progress, and the report has a chart', async (t) => {
  const { origin } = await serve(t)
  const file = join(t.testdir(), 'calls')
  writeFileSync(file, '/text/a\nPUT /echo')
  const { stdout, stderr } = await run(['bench', `${origin}/multiplex`, file], true)
  t.match(stderr, /Comparing answers: call 1 of 1.*round 10 of 10/s)
  t.match(stdout, /^1 call in 1 batch. Statuses: 1 × 200.\nLeft out: 1\n {2}1 that write.*\n\nIs it safe\? Yes.*\n\nIs it worth it.*(\n.* ms ±.* bytes {2}█+){3}\nBatching/)
})

t.test('the verdict counts the client\'s window and the spread', async (t) => {
  const against = (medianMs, spreadMs = 1) => verdictOn({ ways: { batched: { medianMs: 50, spreadMs: 1 }, sixAtATime: { medianMs, spreadMs } } })
  t.match([against(200), against(58), against(70, 30), against(40)], [
    { pays: true, verdict: /saves 150.0 ms, and is 4.0 times as fast/ }, { pays: false, verdict: /window costs 10 ms/ },
    { pays: false, verdict: /about as fast/ }, { pays: false, verdict: /10.0 ms longer/ }
  ])
})
