import { http, HttpResponse } from 'msw'
import { setupServer } from 'msw/node'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import t from 'tap'
import { serve, texts } from '../client/helpers.js'
import { recipe } from '../recipes.js'
import { run } from './helpers.js'

const RUNTIMES = {
  Bun: ['node_modules/.bin/bun'],
  Deno: ['node_modules/.bin/deno', 'run', '--no-config', '--no-lock', '--allow-net=127.0.0.1']
}

for (const [name, command] of Object.entries(RUNTIMES)) {
  t.test(`${name} batches, and gets what its own fetch gets`, async (t) => {
    const { origin, batches } = await serve(t, {}, (app) =>
      app.post('/cookie', async (_request, reply) => reply.header('set-cookie', 'a=1').send())
    )
    const printed = async (way) => JSON.parse((await run(...command, 'programs/calls.js', origin, way)).stdout)
    const plain = await printed('plain')
    for (const way of ['buffered', 'streamed']) {
      batches.length = 0
      t.strictSame(await printed(way), plain, way)
      t.ok(batches[0].subs.length >= 9, `${batches[0].subs.length} calls in the batch`)
    }
  })
}

t.test('recipe: msw sees each call, although it starts after the client was made', async (t) => {
  const fetch = await recipe(
    'msw',
    {
      createMultiplexFetch: (options) =>
        createMultiplexFetch({ ...options, endpoint: 'http://127.0.0.1:9/multiplex' }),
      isMocked: true
    },
    'fetch'
  )
  const server = setupServer(http.get('http://127.0.0.1:9/:name', ({ params }) => HttpResponse.text(params.name)))
  server.listen({ onUnhandledRequest: 'error' })
  t.teardown(() => server.close())
  t.strictSame(await texts([fetch('/dog'), fetch('/cat')]), ['dog', 'cat'])
})

t.test('under happy-dom, a batch is sent and read', async (t) => {
  const { origin, batches } = await serve(t)
  const { stdout } = await run(process.execPath, 'programs/happy-dom.js', origin)
  t.strictSame([JSON.parse(stdout), batches[0].subs.length], [['a', 'a', 'b', 'c', 204], 4])
})
