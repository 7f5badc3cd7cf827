// What used to mislead the command about safety or speed.
import { once } from 'node:events'
import http2 from 'node:http2'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { ConnectionPool } from '../../dist/lib/cli/net/connections.js'
import { serve } from '../client/helpers.js'
import { commandFor, refuses } from './helpers.js'

async function start (t, addRoutes) {
  const served = await serve(t, {}, addRoutes)
  return { ...served, bench: commandFor(t, `${served.origin}/multiplex`) }
}

t.test('it cannot tell whether batching pays when batched calls fail', async (t) => {
  const { bench } = await start(t, (app) =>
    app.get('/a', async ({ multiplex }, reply) => reply.code(multiplex ? 404 : 200).send())
  )
  for (const list of ['/a?1\n/a?2', '/none\n/nothing']) {
    t.match((await bench(list, '--json')).report, { pays: false, verdict: /^Cannot tell/ })
  }
})

t.test('a list that varies, but is always empty in a batch, is not safe', async (t) => {
  let count = 0
  const { bench } = await start(t, (app) =>
    app.get('/a', async ({ multiplex }) => (multiplex ? { list: [] } : { list: Array(++count).fill(1) }))
  )
  t.match((await bench('/a', '--json')).report, { safe: false, differences: [{ batched: 'an empty list' }] })
})

t.test('it says when only direct responses are compressed, and a HEAD may name an encoding', async (t) => {
  const { bench } = await start(t, (app) =>
    app.get('/a', async ({ headers, multiplex, method }, reply) =>
      !multiplex && (method === 'HEAD' || headers['accept-encoding'])
        ? reply.header('content-encoding', 'gzip').type('text/plain; charset=utf-8').send(gzipSync('a'))
        : 'a'
    )
  )
  t.match((await bench('/a?1\n/a?2\nHEAD /a', '--json')).report, {
    calls: 3,
    safe: true,
    batches: 1,
    verdict: /compressed, and the batch is not/
  })
})

t.test('a no-cors call is left out, and Alt-Used does not part a batch', async (t) => {
  const { bench, origin } = await start(t)
  const entry = (name, value) => ({
    request: { method: 'GET', url: `${origin}/text/${value}`, headers: [{ name, value }] }
  })
  const entries = [entry('Alt-Used', 'a'), entry('Alt-Used', 'b'), entry('Sec-Fetch-Mode', 'no-cors')]
  t.match((await bench({ log: { entries } }, '--json')).report, {
    calls: 2,
    batches: 1,
    leftOut: { 'in no-cors mode, which the client sends directly': 1 }
  })
})

t.test('a stream that is refused after a GOAWAY is sent again, but not for ever', async (t) => {
  const server = http2.createServer().on('stream', (stream, headers) => {
    stream.on('error', () => {})
    if (stream.id > 3 || headers[':path'] === '/never') return stream.close(http2.constants.NGHTTP2_REFUSED_STREAM)
    if (stream.id === 3) stream.session.goaway(0, 3)
    stream.respond({ ':status': 200 }, { endStream: true })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const pool = new ConnectionPool(new URL(`http://127.0.0.1:${server.address().port}`))
  t.teardown(() => [pool.close(), server.close()])
  const call = { method: 'GET', target: '/', headers: {} }
  await pool.open(call)
  t.strictSame(
    (await Promise.all(Array.from({ length: 5 }, () => pool.send(call)))).map(({ status }) => status),
    Array(5).fill(200)
  )
  await t.rejects(pool.send({ ...call, target: '/never' }), /No answer/)
})

t.test('paths may have commas, semicolons and quotes, and lines that are not HTTP are left out', async (t) => {
  const { bench, ran } = await start(t)
  const paths = ['/text/1,2', '/text/a;v=2', "/text/O'", '/text/a?q={"a":"b"}']
  const { report } = await bench(
    [...paths, 'wss://a.test/live', 'data:image/png;base64,AA==', 'GET blob:http://a.test/1'].join('\n'),
    '--json'
  )
  t.match(report, { calls: 4, statuses: { 200: 4 }, leftOut: { 'whose URL is not HTTP': 3 } })
  t.strictSame(
    ran.slice(0, 4).map(decodeURIComponent),
    paths.map((path) => `GET ${path}`)
  )
})

t.test('invalid JSON is refused with its position', async (t) => {
  const bench = commandFor(t, 'http://127.0.0.1:9/multiplex')
  refuses(t, await bench('\n[\n  {"path": secret}\n]'), /at line 3, column 12\n/)
  refuses(t, await bench('[{"path": "/a",}]'), /at line 1, column 16\n/)
  refuses(t, await bench('[{"path": "/a'), /column 14, where it ends/)
})
