// A server that is bundled and minified, where no function keeps its name.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { build } from 'esbuild'
import t from 'tap'

const SERVER = `
  const Fastify = require('fastify')
  const multiplex = require('fastify-multiplex')
  async function run (dispatch, hasEarlierHook) {
    const app = Fastify({ frameworkErrors: (_error, _request, reply) => reply.code(400).send('bad URL') })
    if (hasEarlierHook) app.addHook('onRequest', (request, reply, done) =>
      request.url === '/closed' ? reply.hijack().raw.end('secret') : done())
    await app.register(multiplex, { dispatch })
    app.get('/closed', { config: { multiplex: false } }, async () => 'secret').get('/u/:id', async () => 'user')
    app.post('/signal', { onRequest: async ({ signal }) => {} }, ({ signal }) =>
      new Promise((resolve) => setTimeout(() => resolve(signal.aborted), 20)))
    const payload = [{ path: '/closed' }, { method: 'POST', path: '/signal', body: {} }, { path: '/u/%E0' }]
    const [closed, ...others] = (await app.inject({ method: 'POST', url: '/multiplex', payload })).json()
    console.log(closed.statusCode, ...others.map(({ body }) => body))
  }
  (async () => {
    for (const dispatch of ['inject', 'routing']) for (const hook of [false, true]) await run(dispatch, hook)
  })()`

t.test('the guards hold in a minified bundle', async (t) => {
  const outfile = join(t.testdir(), 'server.cjs')
  const stdin = { contents: SERVER, resolveDir: import.meta.dirname }
  await build({ stdin, outfile, bundle: true, minify: true, platform: 'node', logLevel: 'error' })
  t.equal(execFileSync(process.execPath, [outfile], { encoding: 'utf8', env: {} }), '403 false bad URL\n'.repeat(4))
})
