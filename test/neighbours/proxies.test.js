// The docs' blocks for nginx, Caddy and HAProxy, in Debian's builds on loopback.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import multiplex from 'fastify-multiplex'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import tap from 'tap'
import { bareApp, gate, listen, paths, sendBatch } from '../helpers.js'
import { recipe, recipeText } from '../recipes.js'

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`)
const PROXIES = {
  nginx: {
    args: ['-p', '.', '-c', 'config', '-e', 'stderr'],
    config: (port, block) => `daemon off; master_process off; pid nginx.pid; events {}
      http {
        access_log off; ${TEMP_PATHS.join(' ')}
        server { listen 127.0.0.1:${port}; location / { return 200 "from the proxy"; } ${block} }
      }`
  },
  caddy: {
    args: ['run', '--config', 'config', '--adapter', 'caddyfile'],
    config: (port, block) => `{\nadmin off\n}\nhttp://:${port} {
      bind 127.0.0.1\n${block}\nhandle {\nrespond "from the proxy"\n}\n}`
  },
  haproxy: {
    args: ['-db', '-f', 'config'],
    config: (port, block) => `global\n  maxconn 100
defaults\n  timeout connect 5s\n  timeout client 60s
frontend site\n  mode http\n  bind 127.0.0.1:${port}
  http-request return status 200 content-type text/plain string "from the proxy" unless { path_beg /api/ }
  default_backend api\n${block}`
  }
}

async function freePort () {
  const server = net.createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

async function startProxy (t, name, upstream) {
  const cwd = mkdtempSync(join(tmpdir(), `multiplex-${name}-`))
  const port = await freePort()
  const block = recipeText(name).replace('127.0.0.1:3000', new URL(upstream).host)
  writeFileSync(join(cwd, 'config'), PROXIES[name].config(port, block))
  const env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: cwd }
  const proxy = spawn(name, PROXIES[name].args, { cwd, env, stdio: 'ignore' })
  const exited = once(proxy, 'exit')
  t.teardown(async () => {
    proxy.kill()
    await exited
    rmSync(cwd, { recursive: true })
  })
  const origin = `http://127.0.0.1:${port}`
  while (
    !(await fetch(origin).then(
      () => true,
      () => false
    ))
  ) {
    if (proxy.exitCode !== null) throw new Error(`${name} has refused its block`)
    await sleep(20)
  }
  return origin
}

for (const name of Object.keys(PROXIES)) {
  tap.test(name, async (t) => {
    let held
    const app = bareApp(t)
    await recipe('prefix', { app, multiplex })
    app.get('/dogs', async () => Array(500).fill('beagle'))
    app.get('/held', async () => {
      await held
      return 'held'
    })
    app.get('/cookie/:name', async ({ params }, reply) =>
      reply.header('set-cookie', `${params.name}=${'x'.repeat(1500)}`).send('set')
    )
    const origin = await startProxy(t, name, await listen(app))

    const responses = []
    const client = (options) =>
      createMultiplexFetch({
        ...options,
        endpoint: `${origin}/api/multiplex`,
        async fetch (url, init) {
          const response = await fetch(url, init)
          responses.push([new URL(url).pathname, response.headers.get('content-encoding')])
          return response
        }
      })

    await t.test(
      "calls use public paths, compression is as the block says, and a path of the proxy's own goes direct",
      async (t) => {
        const fetch = client()
        const [dogs, other] = await Promise.all([fetch('/api/dogs'), fetch('/config.json')])
        t.strictSame([(await dogs.json()).length, await other.text()], [500, 'from the proxy'])
        t.strictSame(responses.splice(0), [
          ['/api/multiplex', name === 'haproxy' ? null : 'gzip'],
          ['/config.json', null]
        ])
      }
    )

    for (const options of [{}, { stream: true }]) {
      await t.test(`a result passes before a slow call has ended, with ${JSON.stringify(options)}`, async (t) => {
        const fetch = client(options)
        await Promise.all([fetch('/api/held'), fetch('/api/dogs')])
        responses.length = 0
        held = gate()
        const [slow, fast] = [fetch('/api/held'), fetch('/api/dogs')]
        t.equal((await (await fast).json()).length, 500)
        held.open()
        t.strictSame(
          [await (await slow).text(), responses],
          ['held', [['/api/multiplex', name === 'nginx' ? 'gzip' : null]]]
        )
      })
    }

    await t.test('a line of NDJSON passes before a slow call has ended', async (t) => {
      held = gate()
      const headers = { 'content-type': 'application/json', accept: 'application/x-ndjson' }
      const body = JSON.stringify(paths('/api/held', '/api/dogs'))
      const lines = await fetch(`${origin}/api/multiplex`, { method: 'POST', headers, body })
      t.match(Buffer.from((await lines.body.getReader().read()).value).toString(), /^{"index":1,/)
      held.open()
    })

    await t.test('a batch can set many large cookies', async (t) => {
      const response = await sendBatch(origin, paths(...[...'abcdefgh'].map((name) => `/api/cookie/${name}`)), {
        path: '/api/multiplex'
      })
      t.strictSame([response.status, response.headers['set-cookie'].length], [200, 8])
    })
  })
}
