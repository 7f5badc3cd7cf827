import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import http2 from 'node:http2'
import https from 'node:https'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { bareApp, each, gate, json, listen, paths, send, sendBatch, untilAborted } from '../helpers.js'

const folder = mkdtempSync(join(tmpdir(), 'multiplex-'))
tap.teardown(() => rmSync(folder, { recursive: true }))

// One throwaway certificate serves as the server's, the client's and the authority.
execFileSync(
  'openssl',
  [
    'req',
    '-x509',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    '-days',
    '1',
    '-subj',
    '/CN=loopback',
    '-addext',
    'subjectAltName=IP:127.0.0.1',
    '-keyout',
    'key.pem',
    '-out',
    'cert.pem'
  ],
  { cwd: folder, stdio: 'ignore' }
)
const cert = readFileSync(join(folder, 'cert.pem'))
const tls = { key: readFileSync(join(folder, 'key.pem')), cert, ca: cert }

const facts = ({ ip, ips, host, protocol, socket, headers }) => ({
  ip,
  ips,
  host,
  protocol,
  agent: headers['user-agent'],
  family: socket.remoteFamily,
  hasPort: socket.remotePort > 0,
  local: [socket.localAddress, socket.address().port],
  encrypted: socket.encrypted,
  authorized: socket.authorized,
  subject: socket.getPeerCertificate?.().subject.CN
})

async function compare (t, origin, options, expected) {
  const direct = (await send(origin, { path: '/facts', ...options })).json()
  const [result] = (await sendBatch(origin, paths('/facts'), options)).json()
  t.strictSame(json(result), direct)
  t.has(direct, expected)
}

async function overHttp2 (session, headers, body) {
  return JSON.parse(await text(session.request(headers, { endStream: false }).end(body)))
}
const BATCH = { ':method': 'POST', ':path': '/multiplex', 'content-type': 'application/json' }

each(
  'over HTTP/1.1 a sub-request has the real address and host, and forwarded headers stay untrusted',
  async (t, build) => {
    const app = await build({}, { trustProxy: '127.0.0.1' })
    app.get('/facts', async (request) => facts(request))
    const options = {
      localAddress: '127.0.0.2',
      headers: { host: 'shop.test:8080', 'x-forwarded-for': '203.0.113.9' }
    }
    await compare(t, await listen(app), options, { ip: '127.0.0.2', host: 'shop.test:8080', protocol: 'http' })
  }
)

each('behind a trusted proxy it has the forwarded facts', async (t, build) => {
  const app = await build({}, { trustProxy: true })
  app.get('/facts', async (request) => facts(request))
  const headers = {
    'x-forwarded-for': '203.0.113.9, 198.51.100.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'shop.test'
  }
  await compare(
    t,
    await listen(app),
    { headers },
    { ips: ['127.0.0.1', '198.51.100.1', '203.0.113.9'], host: 'shop.test', protocol: 'https' }
  )
})

each("over HTTPS it has the client's certificate, in hooks older than the plugin too", async (t, _build, dispatch) => {
  const app = bareApp(t, { https: { ...tls, requestCert: true } })
  app.addHook('onRequest', async (request) => {
    request.raw.early = facts(request)
  })
  app.register(multiplex, { dispatch })
  app.get('/facts', async (request) => request.raw.early)
  await compare(
    t,
    await listen(app),
    { transport: https, ...tls },
    { protocol: 'https', encrypted: true, authorized: true, subject: 'loopback' }
  )
})

each('over HTTP/2 it has the authority as its host, and no pseudo-headers', async (t, build) => {
  const app = await build({}, { http2: true, https: { ...tls, requestCert: true } })
  app.get('/facts', async (request) => facts(request))
  app.get('/names', async (request) => Object.keys(request.headers))
  const origin = await listen(app)
  const session = http2.connect(origin, tls)
  const direct = await overHttp2(session, { ':path': '/facts' })
  const results = await overHttp2(session, BATCH, JSON.stringify(paths('/facts', '/names')))
  session.close()
  t.strictSame(results.map(json), [direct, ['host']])
  t.has(direct, { host: new URL(origin).host, protocol: 'https', subject: 'loopback' })
})

each('a cancelled HTTP/2 stream aborts its sub-requests', async (t, build) => {
  const app = await build({}, { http2: true })
  const [entered, aborted] = [gate(), gate()]
  app.get('/slow', async (request) => {
    entered.open()
    aborted.open(await untilAborted(request))
  })
  const session = http2.connect(await listen(app))
  const stream = session.request(BATCH).end(JSON.stringify(paths('/slow')))
  await entered
  stream.close(http2.constants.NGHTTP2_CANCEL)
  t.equal(await aborted, 'too late')
  session.close()
})

each('over a unix socket it has no address, and is not taken for localhost', async (t, _build, dispatch) => {
  const app = bareApp(t, { trustProxy: '127.0.0.1' })
  const early = []
  app.addHook('onRequest', async (request) => {
    early.push(request.ip)
  })
  // With ids of the app's own, that hook runs before the plugin has met the sub-request.
  app.register(multiplex, { dispatch }).after(() => app.setGenReqId(() => 'id'))
  app.get('/facts', async (request) => facts(request))
  const socketPath = join(folder, `${dispatch}.sock`)
  await app.listen({ path: socketPath })
  await compare(
    t,
    'http://localhost',
    { socketPath, headers: { 'x-forwarded-for': '203.0.113.9' } },
    { ip: undefined }
  )
  t.strictSame(
    early.map((ip) => net.isIP(ip)),
    [0, 0, 0]
  )
})

each('a batch without a host gives its sub-requests none', async (t, build) => {
  const app = await build()
  app.get('/host', async (request) => [request.host ?? ''])
  await listen(app)
  const socket = net.connect(app.server.address().port, '127.0.0.1')
  await once(socket, 'connect')
  const body = JSON.stringify(paths('/host'))
  socket.write(
    `POST /multiplex HTTP/1.0\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`
  )
  t.strictSame(json(JSON.parse((await text(socket)).split('\r\n\r\n')[1])[0]), [''])
})
