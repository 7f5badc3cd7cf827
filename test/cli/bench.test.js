import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { promisify } from 'node:util'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import multiplex from 'fastify-multiplex'
import { preload } from 'fastify-multiplex/chain'
import t from 'tap'
import { makeCertificate } from '../../dist/bench/shared/certificate.js'
import { asInBrowser } from '../../dist/lib/cli/timing/page.js'
import { verdictOn } from '../../dist/lib/cli/timing/ways.js'
import { Connections } from '../../dist/lib/client/connections.js'
import { serve } from '../client/helpers.js'
import { bareApp, holdTimers, listen, turn } from '../helpers.js'
import { commandFor, refuses, run } from './helpers.js'

const way = (request) => (request.multiplex ? 'batched' : 'direct')
const listed = ({ differences }) => differences.map((difference) => Object.values(difference).join(' | '))

async function start (t, addRoutes, options) {
  const served = await serve(t, options, addRoutes)
  return { ...served, bench: commandFor(t, `${served.origin}/multiplex`) }
}

t.test('what also differs between direct calls is no difference', async (t) => {
  let count = 0
  const seen = { direct: 0, batched: 0 }
  const { bench } = await start(t, (app) => {
    app.addHook('onSend', async (request, reply) => {
      if (!request.multiplex) reply.headers({ server: 'proxy', vary: 'Accept-Encoding' })
    })
    app.get(
      '/varies',
      {
        onSend: async (request, reply) => {
          reply.header('vary', request.multiplex ? 'Origin' : 'origin, accept-encoding')
        }
      },
      async () => ''
    )
    app.get('/json', async (_request, reply) =>
      reply
        .header('x-id', randomUUID())
        .header('set-cookie', `a=${randomUUID()}; Expires=${new Date(Date.now() + 1e6 * ++count).toUTCString()}`)
        .send({ at: { id: randomUUID() }, grows: Array(++count).fill(0), name: 'same' })
    )
    app.get('/cors', async ({ headers: { origin } }, reply) =>
      reply.headers({ ...(origin && { 'access-control-allow-origin': origin }) }).send()
    )
    app.get('/text', async () => `Made ${randomUUID()} for you`)
    app.get('/words', async () => `Start ${'word '.repeat(++count)}${count} end`)
    app.get('/flips', async (request, reply) => reply.code(200 + (seen[way(request)]++ % 2)).send(way(request)))
    app.get('/seldom', async (request) => (request.multiplex ? 'odd' : ++count % 5 === 0 ? 'odd' : 'usual'))
  })
  const { status, report } = await bench(
    '/cors\n/varies\n/json\n/text\n/words\n/flips\n/bytes\n/missing\n/redirect/302?to=/text/followed\n/stream',
    '--json'
  )
  t.strictSame([status, report.differences, Object.keys(report.statuses).slice(-2)], [0, [], ['302', '404']])
  t.equal((await bench('/seldom')).status, 0, 'also when two direct answers agree by chance')
})

t.test('a real difference is shown with the call and both values', async (t) => {
  const { bench } = await start(t, (app) => {
    app.get('/json', async (request, reply) =>
      reply
        .headers({ 'x-way': way(request), ...(!request.multiplex && { 'cache-control': 'max-age=1' }) })
        .type('application/json')
        .send(
          `{"id":"${randomUUID()}","n":900719925474099${request.multiplex ? '2' : '3'},` +
          `"list":[${request.multiplex ? '' : 1}]${request.multiplex ? ',"more":{}' : ''}}`
        )
    )
    app.get('/text', async (request) => `${'long '.repeat(30)}${way(request)} ${randomUUID()}${' tail'.repeat(30)}`)
    app.get('/longer', async (request) => (request.multiplex ? 'a b' : 'a'))
    app.get('/empty', async (request) => (request.multiplex ? 'a' : ''))
    app.get('/emptied', async (request) => (request.multiplex ? '' : 'a'))
    app.get('/binary', async (request) => Buffer.from([255, request.multiplex ? 1 : 2]))
  })
  const { status, report } = await bench('/json\n/excluded\n/text\n/longer\n/binary\n/empty\n/emptied', '--json')
  t.equal(status, 1)
  t.match(listed(report), [
    'GET /json | header x-way | direct | batched',
    'GET /json | header cache-control | max-age=1 | (nothing)',
    'GET /json | body /n | 9007199254740993 | 9007199254740992',
    'GET /json | body /list | a list of 1 | a list of 0',
    'GET /json | body /more | (nothing) | an object',
    'GET /excluded | status | 200 | 403 FST_MULTIPLEX_NOT_ALLOWED',
    'GET /text | body | …direct… | …batched…',
    'GET /longer | body | a | …b',
    /GET \/binary \| body \| …\d+ \| …\d+/,
    'GET /empty | body |  | a',
    'GET /emptied | body | a | '
  ])
  t.match(
    (await bench('/excluded')).stdout,
    /differ in 1 place.\n {2}GET \/excluded: status\n {4}direct: {2}200\n {4}batched: 403 .*\n {2}The client sends/
  )
  t.match((await bench('/longer\n'.repeat(22))).stdout, /And 2 more, which --json lists.\n\n/)
})

t.test('no credential is printed, whether it was given, recorded or answered', async (t) => {
  const { origin, bench } = await start(t, (app) =>
    app.get('/leak', async (request, reply) => {
      const { authorization, cookie, 'x-access-token': other } = request.headers
      reply.header('set-cookie', ['a=SECRETnew; Expires=Wed, 21 Oct 2037 07:28:00 GMT', 'b=SECRETsecond'])
      const values = [
        authorization,
        Buffer.from(authorization.slice(6), 'base64').toString(),
        `${'x'.repeat(85)} ${decodeURIComponent(cookie)}`,
        `${other} ${request.query.api_key} SECRETnew SECRETsecond eyJSECRET.a.b Bearer SECRETunseen \x1b[2J`
      ]
      return { password: `SECRET${way(request)}`, ...values.map((value) => `${value} ${way(request)}`) }
    })
  )
  const headers = [
    { name: 'cookie', value: 'lang=en; sid=SECRET%3Asid' },
    { name: 'x-access-token', value: 'SECRETother' }
  ]
  const basic = Buffer.from('me:SECRETbasic').toString('base64')
  for (const form of [[], ['--json']]) {
    const { status, stdout, stderr } = await bench(
      { log: { entries: [{ request: { method: 'GET', url: `${origin}/leak?page=2&api_key=SECRETkey`, headers } }] } },
      '--header',
      `authorization: Basic ${basic}`,
      ...form
    )
    t.match([status, stdout], [1, 'GET /leak?page=2&api_key=[hidden]'])
    t.notMatch(stdout + stderr, new RegExp(`SECRET|${basic.slice(0, 8)}|\x1b`))
  }
})

t.test("a list that passes the server's limits is split, and its writes are compared in order", async (t) => {
  const calls = Array.from({ length: 7 }, (_, n) => `/text/${n}`).join('\n')
  for (const [limit, batches] of [
    [{ maxRequests: 3 }, 2],
    [{ bodyLimit: 150 }, 0]
  ]) {
    await t.test(JSON.stringify(limit), async (t) =>
      t.match((await (await start(t, undefined, limit)).bench(calls, '--json')).report, {
        calls: 7,
        batches,
        differences: { length: 0 }
      })
    )
  }
  const { bench, wire } = await start(t, undefined, { bodyLimit: 100 })
  t.equal((await bench('POST /status/200', '--writes')).status, 0)
  t.ok(wire.includes('POST /multiplex?order=sequential'))
  refuses(t, await bench(`/text/${'x'.repeat(90)}`), /answered a batch with 413/)
})

t.test('it counts bytes as they cross the wire, with any compression and from an older server', async (t) => {
  for (const [encoding, accept] of [['br'], ['gzip', 'application/json']]) {
    await t.test(encoding, async (t) => {
      const routeOptions = {
        onRequest: async ({ headers }) => {
          headers.accept = accept ?? headers.accept
        }
      }
      const app = await bareApp(t)
        .register(compress, { encodings: [encoding] })
        .register(multiplex, { routeOptions })
      app.get('/small', async () => 'x'.repeat(1000))
      const {
        report: { ways, differences }
      } = await commandFor(t, `${await listen(app)}/multiplex`)('/small\n'.repeat(10), '--json', '--rounds', '2')
      t.strictSame(differences, [])
      t.ok(
        ways.batched.bytes < 2000 && ways.oneByOne.bytes > 11_000 && ways.sixAtATime.bytes === ways.oneByOne.bytes,
        JSON.stringify(ways)
      )
    })
  }
})

t.test('a server that is down, lacks the plugin or wants a credential gets one line, and no call', async (t) => {
  const app = bareApp(t)
  let calls = 0
  app.get('/a', async () => ++calls)
  app.post('/:status', async ({ params }, reply) =>
    reply.code(Number(params.status)).header('location', '/a').send('<html>')
  )
  app.post('/packed', async (_request, reply) => reply.header('content-encoding', 'gzip').send('not gzip'))
  const origin = await listen(app)
  const file = join(t.testdir(), 'calls')
  writeFileSync(file, '/a')
  const cases = [
    ['/404?key=secret', /404 answered 404, and not as a batch route/],
    ['/200', /Is fastify-multiplex registered/],
    ['/401', /answered 401. Pass a credential/],
    ['/307', /redirects are not followed/],
    ['/packed', /incorrect header check/]
  ]
  for (const [path, message] of cases) refuses(t, await run(['bench', origin + path, file]), message)
  refuses(t, await run(['bench', origin.replace('http', 'https'), file]), /No answer from https:.*EPROTO/)
  await app.close()
  refuses(t, await run(['bench', origin, file]), /No answer from .*ECONNREFUSED/)
  t.equal(calls, 0)
})

t.test('a call that never ends, or a failure while timing, costs only that', async (t) => {
  const timers = holdTimers(t, 10_000)
  let [drops, turns] = [0, 0]
  const { bench } = await start(t, (app) => {
    app.get('/hangs', () => {
      timers.fire(10_000)
    })
    app.get('/endless', async () =>
      Readable.from(
        (function * () {
          for (const chunk = Buffer.alloc(2 ** 22); ;) yield chunk
        })()
      )
    )
    app.get('/turns', async (_request, reply) => reply.code(++turns > 4 ? 500 : 200).send())
    app.get('/drops', (request, reply) => {
      if (!request.multiplex && ++drops > 24) request.socket.destroy()
      else reply.send()
    })
  })
  refuses(t, await bench('/hangs?token=secret'), /GET \/hangs: it took over 10 seconds/)
  refuses(t, await bench('/endless'), /over 256 MiB/)
  t.match((await bench('/hangs\n/text/a', '--json')).report, {
    safe: true,
    calls: 1,
    leftOut: { 'that got no answer within 10 seconds': 1 }
  })
  t.match(await bench('/text/a', '--html', t.testdirName), { status: 2, stdout: /safe\? Yes/, stderr: /EISDIR/ })
  t.match((await bench('/turns')).stdout, /3 timed answers had another status/)
  t.match(await bench('/drops\n'.repeat(8), '--html', `${t.testdirName}/page`), {
    status: 0,
    stdout: /safe\? Yes.*Cannot tell whether it pays.*ECONNRESET/s
  })
})

t.test('errors, statuses that have changed, and too few answers are no evidence', async (t) => {
  let left
  const { bench, origin } = await start(t, (app) =>
    app.addHook('onRequest', async (_request, reply) => {
      if (--left < 0) return reply.code(429).send()
    })
  )
  const recorded = (path, status) => ({ request: { method: 'GET', url: origin + path }, response: { status } })
  t.match(await bench('/status/401'), { status: 2, stdout: /Cannot tell/, stderr: /Every call got 401/ })
  const changed = await bench(
    { log: { entries: [recorded('/text/a', 304), recorded('/status/302', 200), recorded('/status/403', 200)] } },
    '--json'
  )
  t.match(changed, { status: 2, report: { safe: null, doubts: [/302 and 1 more: the status is no longer/] } })
  t.match((await bench({ log: { entries: [recorded('/status/204', 404)] } })).stderr, /GET \/status\/204: the status/)
  for (const [allowed, safe] of [
    [3, null],
    [11, true]
  ]) {
    left = allowed
    t.match((await bench('/text/a\n/text/b', '--json')).report, {
      safe,
      ways: null,
      pays: false,
      verdict: /rate limit/
    })
  }
})

t.test('a value that varies must be there, cookies must agree, and a write hides no clash', async (t) => {
  let [count, ids, shared] = [0, 0]
  const { bench } = await start(t, (app) => {
    app.get('/kinds', async (request, reply) =>
      request.multiplex
        ? { b: null, c: '', d: [] }
        : reply
          .header('x-id', randomUUID())
          .send({ a: randomUUID(), b: Math.random(), c: randomUUID(), d: randomUUID() })
    )
    app.get('/long', async (request, reply) =>
      reply.type('application/json').send(request.multiplex ? '[{}]' : `[9007199254740993${++ids}]`)
    )
    app.get('/page', async (request) => (request.multiplex ? `${++ids}` : `{"id":${++ids}}`))
    app.get('/flaky', async (request, reply) => reply.code(request.multiplex && count++ % 3 === 1 ? 500 : 200).send())
    app.get('/cookie', async (request, reply) =>
      reply
        .header(
          'set-cookie',
          request.multiplex
            ? 'a=1; Path=/'
            : ['a=1; Path=/; HttpOnly', 'b=1; Expires=Thu, 01 Jan 1970 00:00:00 GMT', 'nameless']
        )
        .send()
    )
    app.get('/clash/:own', async ({ params }) => {
      shared = params.own
      await turn()
      return shared
    })
    app.get('/prefixed', async (request, reply) => reply.code(request.multiplex ? 404 : 200).send())
  })
  const { report } = await bench(
    '/kinds\n/long\n/page\n/flaky\n/cookie\n/clash/a\n/clash/b\nPOST /status/200',
    '--json',
    '--writes'
  )
  t.strictSame(
    listed(report).map((line) => line.replace(/(?<=id… \| )\d+/, 'N')),
    [
      'GET /kinds | header x-id | a string | (nothing)',
      'GET /kinds | body /a | a string | (nothing)',
      'GET /kinds | body /b | a number | null',
      'GET /kinds | body /c | a string | empty',
      'GET /kinds | body /d | a string | an empty list',
      'GET /long | body /0 | a number | an object',
      'GET /page | body | …id… | N',
      'GET /flaky | status | 200 | 500',
      'GET /cookie | cookie a | set; httponly; path=/ | set; path=/',
      'GET /cookie | cookie b | set; expires=now | (nothing)',
      'GET /cookie | cookie  | set | (nothing)',
      'GET /clash/a | body | a | b'
    ]
  )
  t.match((await bench('/prefixed')).stdout, /publicPrefix/)
})

t.test('a page on another origin must be allowed to send the batch too', async (t) => {
  const origin = 'http://page.test'
  const all = { origin, credentials: true }
  const cases = [
    [all, all, true],
    [all, { origin: false }, /does not allow the origin/],
    [all, { origin }, /no credentials/],
    [all, { ...all, allowedHeaders: '*' }, /not allow "authorization"/],
    [all, { ...all, optionsSuccessStatus: 403 }, /preflight gets 403/],
    [{ origin: '*' }, all, null],
    [all, { ...all, optionsSuccessStatus: 429 }, true],
    [{ origin, exposedHeaders: 'X-Unseen' }, { origin }, true, {}],
    [{ origin }, { origin, allowedHeaders: '*' }, /not allow "authorization"/, { authorization: 'token' }]
  ]
  for (const [forCalls, forBatch, expected, credentials = { cookie: 'a=1', authorization: 'token' }] of cases) {
    await t.test(`${expected}`, async (t) => {
      const delegator = async ({ url }) => (url.startsWith('/multiplex') ? forBatch : forCalls)
      const app = await bareApp(t).register(multiplex).register(cors, { delegator })
      app.get('/:name', async (_request, reply) => reply.header('x-unseen', '1').send({}))
      const server = await listen(app)
      const headers = Object.entries({ origin, ...credentials }).map(([name, value]) => ({ name, value }))
      const { report } = await commandFor(t, `${server}/multiplex`)(
        {
          log: { entries: ['/a', '/b'].map((path) => ({ request: { method: 'GET', url: server + path, headers } })) }
        },
        '--json'
      )
      if (expected instanceof RegExp) {
        t.match(report.differences.at(-1), { where: `CORS for ${origin}`, batched: expected })
      } else {
        t.equal(report.safe, expected)
      }
    })
  }
})

t.test('of a value that differs, only one plain word is printed', async (t) => {
  const { bench } = await start(t, (app) =>
    app.get('/:kind/*', async (request, reply) => {
      const secret = request.multiplex ? 'batched' : 'direct'
      const bodies = {
        html: `<input name="t" value="${secret}77x">`,
        spaced: `password=correct ${secret} horse`,
        dotted: `<t>abc.${secret}</t>`,
        marks: request.multiplex ? '!' : '?',
        json: { accessKey: secret, authorName: request.multiplex ? 'Ann' : 'Bob' }
      }
      return reply.send(bodies[request.params.kind])
    })
  )
  const { report } = await bench(
    '/html/?pin=a1b2&page=2&flag\n/spaced/0123456789abcdef0123\n/dotted/\n/marks/\n/json/',
    '--json'
  )
  t.strictSame(listed(report), [
    'GET /html/?pin=[hidden]&page=2&flag | body | …[hidden]… | …[hidden]…',
    'GET /spaced/012… | body | …[hidden]… | …[hidden]…',
    'GET /dotted/ | body | …[hidden]… | …[hidden]…',
    'GET /marks/ | body | ? | !',
    'GET /json/ | body /accessKey | [hidden] | [hidden]',
    'GET /json/ | body /authorName | "Bob" | "Ann"'
  ])
})

t.test('a page is replayed in its order, and its waterfall is named, preloaded and drawn', async (t) => {
  const { bench, origin, wire, client } = await start(t, (app) => {
    app.get('/me', async (request) => ({ 'shelf-id': 'mine', note: request.multiplex ? '<b>' : '' }))
    app.get('/shelves/:id', async () => ({ rows: [{ books: [1, 2] }, { books: [3] }], many: [1, 4, 5, 6, 7, 8, 9] }))
    app.get('/books/:id', async ({ params }, reply) =>
      reply.header('etag', '"1"').send(params.id === '3' ? {} : { owner: `${params.id % 2}@home` })
    )
  })
  const levels = [
    ['/me', '/redirect/302?to=/text/never'],
    ['/shelves/mine'],
    ['/books/1', '/books/2', '/books/3'],
    ['/echo?who=1%40home', '/echo?who=0@home']
  ]
  const headers = [
    { name: 'If-None-Match', value: '"1"' },
    { name: 'authorization', value: 'token' }
  ]
  const entries = levels.flatMap((paths, level) =>
    paths.map((path) => ({
      startedDateTime: new Date(1e12 + 60 * level),
      time: 50,
      request: { method: 'GET', url: origin + path, headers }
    }))
  )
  const file = `${t.testdirName}/report.html`
  const { report } = await bench({ log: { entries: entries.toReversed() } }, '--json', '--html', file)
  t.match(report.waterfalls, [
    /^GET \/shelves\/{id} .* body \/shelf-id of step1/,
    /^GET \/books.* \/rows\/\*\/books\/\*/,
    /^GET \/echo /
  ])
  t.strictSame(
    [Object.keys(report.ways), wire.includes('GET /text/never')],
    [['direct', 'batched', 'preloaded', 'learned', 'sixAtATime', 'oneByOne'], false]
  )
  t.strictSame(
    wire.slice(-8).map((line) => levels.findIndex((paths) => paths.includes(line.slice(4)))),
    [0, 0, 1, 2, 2, 2, 3, 3]
  )

  const ways = new Set()
  const fetch = client({ onCall: ({ way }) => ways.add(way) })
  // eslint-disable-next-line no-new-func -- the printed statement is run as a user would paste it
  await new Function('preload', 'fetch', 'headers', 'credentials', `return ${report.preload}`)(preload, fetch)
  for (const path of levels.slice(1).flat()) await fetch(path)
  t.strictSame([...ways], ['preloaded'])
  const page = readFileSync(file, 'utf8')
  t.strictSame(
    [page.match(/class="bar /g).length, page.includes('class="differs"'), page.includes('<b>')],
    [32, true, false]
  )
  headers.pop()
  t.match((await bench({ log: { entries } })).stdout, /has a waterfall.*preload\(fetch.*\n}\)\n.*with preload/s)
})

t.test('HTTP/2 is used where the server offers it, and an unknown certificate gets a hint', async (t) => {
  const pem = makeCertificate()
  const servers = [
    [{ http2: true }, 'HTTP/2'],
    [{ http2: true, https: { key: pem, cert: pem, allowHTTP1: true } }, 'HTTP/2'],
    [{ https: { key: pem, cert: pem } }, 'HTTP/1.1']
  ]
  const dir = t.testdir({ calls: '/a\n/b', pem })
  for (const [server, protocol] of servers) {
    const app = await bareApp(t, server).register(multiplex)
    app.get('/:name', async () => 'same')
    const args = [
      'bench',
      `${await listen(app)}/multiplex`.replace('127.0.0.1', server.https ? '127.0.0.1' : 'localhost'),
      join(dir, 'calls'),
      '--rounds',
      '1',
      '--json'
    ]
    if (server.https) refuses(t, await run(args), /NODE_EXTRA_CA_CERTS/)
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: join(dir, 'pem') }
    const { stdout } = await promisify(execFile)(process.execPath, ['dist/lib/cli/index.js', ...args], { env })
    t.match(JSON.parse(stdout), { protocol, safe: true, ways: { direct: { bytes: Number } } })
  }
})

t.test('while it is timed, the client learns the protocol as it does in a browser', async (t) => {
  const batchUrl = new URL('https://api.test/multiplex')
  for (const [protocol, areScarce] of [
    ['HTTP/2', false],
    ['HTTP/1.1', true]
  ]) {
    const connections = new Connections({ endpoint: batchUrl, inBrowser: true })
    t.equal(
      await asInBrowser({ origin: batchUrl.origin, batchUrl, connections: { protocol } }, () => connections.areScarce),
      areScarce
    )
  }
  t.strictSame([globalThis.location, Object.hasOwn(performance, 'getEntries')], [undefined, false])
})

t.test('a terminal sees progress, and the report has a chart', async (t) => {
  const { origin } = await serve(t)
  const file = join(t.testdir(), 'calls')
  writeFileSync(file, '/text/a\nPUT /echo')
  const { stdout, stderr } = await run(['bench', `${origin}/multiplex`, file], true)
  t.match(stderr, /Comparing answers: call 1 of 1.*round 5 of 5/s)
  t.match(
    stdout,
    /^1 call, which the client sends directly. Statuses: 1 × 200.\nLeft out: 1\n {2}1 that write.*\n\nIs it safe\? Yes.*\n\nIs it worth it.*(\n.* ms ±.* bytes {2}█+){3}\nBatching/
  )
})

t.test('the verdict needs a clear gain, also for the first half of the calls', async (t) => {
  const way = (medianMs, more) => ({ medianMs, halfMs: 40, spreadMs: 1, ...more })
  const against = (direct, batched = way(50), preloaded) => verdictOn({ direct, batched, preloaded })
  t.match(
    [
      against(way(200)),
      against(way(54)),
      against(way(70, { spreadMs: 30 })),
      against(way(40)),
      against(way(200), way(100, { halfMs: 100, roundTrips: 2 }), way(50, { roundTrips: 1 }))
    ],
    [
      { pays: true, verdict: /saves 150.0 ms, and is 4.0 times as fast/ },
      { pays: false, verdict: /about as fast/ },
      { pays: false, verdict: /about as fast/ },
      { pays: false, verdict: /10.0 ms longer/ },
      { pays: false, verdict: /half of the calls.*With preload it saves 150/ }
    ]
  )
})
