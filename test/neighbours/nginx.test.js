// The docs' nginx block, in Debian's nginx on loopback.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import multiplex from 'fastify-multiplex'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import t from 'tap'
import { bareApp, gate, listen, until } from '../helpers.js'
import { recipe, recipeText } from '../recipes.js'

async function freePort () {
  const server = net.createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

async function startNginx (upstream) {
  const folder = mkdtempSync(join(tmpdir(), 'multiplex-nginx-'))
  const port = await freePort()
  writeFileSync(join(folder, 'nginx.conf'), `
    daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`).join(' ')}
      server {
        listen 127.0.0.1:${port};
        location / { return 200 "from nginx"; }
        ${recipeText('nginx').replace('http://127.0.0.1:3000', upstream)}
      }
    }`)
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const nginx = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { env, stdio: 'inherit' })
  t.teardown(async () => {
    nginx.kill()
    await once(nginx, 'exit')
    rmSync(folder, { recursive: true })
  })
  const origin = `http://127.0.0.1:${port}`
  await until(() => fetch(origin).then(() => true, () => false))
  return origin
}

const release = gate()
const app = bareApp(t)
await recipe('prefix', { app, multiplex })
app.get('/dogs', async () => Array(500).fill('beagle'))
app.get('/slow', async () => { await release; return 'slow' })
let held
app.get('/held', async () => { await held; return 'held' })
const origin = await startNginx(await listen(app))

const answers = []
const client = (options) => createMultiplexFetch({
  ...options,
  endpoint: `${origin}/api/multiplex`,
  async fetch (url, init) {
    const response = await fetch(url, init)
    answers.push([new URL(url).pathname, response.headers.get('content-encoding')])
    return response
  }
})

t.test('calls use public paths, the answer is compressed, and a path of nginx\'s own goes direct', async (t) => {
  const fetch = client()
  const [dogs, other] = await Promise.all([fetch('/api/dogs'), fetch('/config.json')])
  t.strictSame([(await dogs.json()).length, await other.text()], [500, 'from nginx'])
  t.strictSame(answers.splice(0), [['/api/multiplex', 'gzip'], ['/config.json', null]])
})

t.test('at the defaults, early results pass nginx at once, and it compresses them', async (t) => {
  const fetch = client()
  await Promise.all([fetch('/api/held'), fetch('/api/dogs')])
  answers.length = 0
  held = gate()
  const [slow, fast] = [fetch('/api/held'), fetch('/api/dogs')]
  t.equal((await (await fast).json()).length, 500)
  held.open()
  t.strictSame([await (await slow).text(), answers], ['held', [['/api/multiplex', 'gzip']]])
})

t.test('a streamed result passes nginx\'s buffering and gzip before the slow one has ended', async (t) => {
  const batched = client({ stream: true })
  const [slow, fast] = [batched('/api/slow'), batched('/api/dogs')]
  t.equal((await (await fast).json()).length, 500)

  const headers = { 'content-type': 'application/json', accept: 'application/x-ndjson' }
  const lines = await fetch(`${origin}/api/multiplex`, { method: 'POST', headers, body: '[{"path":"/api/slow"},{"path":"/api/dogs"}]' })
  t.match(Buffer.from((await lines.body.getReader().read()).value).toString(), /^{"index":1,/)
  release.open()
  t.equal(await (await slow).text(), 'slow')
})
