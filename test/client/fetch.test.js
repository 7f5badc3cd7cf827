// The client against plain fetch, and under libraries that were written for plain fetch.
import assert from 'node:assert/strict'
import axios from 'axios'
import fc from 'fast-check'
import ky from 'ky'
import t from 'tap'
import { BATCH, serve, texts } from './helpers.js'

async function describe (call) {
  const response = await call.catch((error) => error)
  if (response instanceof Error) return response.name
  const { status, ok, url, redirected } = response.clone()
  const {
    date,
    connection,
    'keep-alive': a,
    'transfer-encoding': b,
    'content-length': c,
    ...headers
  } = Object.fromEntries(response.headers)
  const bytes = Buffer.from(await response.arrayBuffer())
  if (!url.includes('/echo') || bytes.length === 0 || status !== 200) {
    return { status, ok, url, redirected, headers, bytes }
  }
  const { headers: seen, ...echo } = JSON.parse(bytes)
  return {
    status,
    url,
    redirected,
    headers,
    echo,
    seen: ['accept', 'content-type', 'authorization', 'x-tenant', 'cache-control', 'pragma', 'if-match'].map(
      (name) => seen[name]
    )
  }
}

t.test('a batched call gives what plain fetch gives', async (t) => {
  const { origin, wire, client } = await serve(t)
  const multiplexed = client({ windowMs: 0 })
  const redirects = [301, 302, 303, 307, 308].map((code) => `/redirect/${code}?to=/echo/moved`)
  const call = fc.record({
    path: fc.constantFrom(
      '/echo',
      '/echo',
      '/echo/é x?a=ü#top',
      '/bytes',
      '/stream',
      '/missing',
      '//echo',
      '/excluded',
      '/packed/gzip',
      '/packed/deflate',
      '/packed/br',
      '/packed/gzip,br',
      ...[204, 205, 302, 304, 500, 999].map((code) => `/status/${code}`),
      ...redirects,
      '/redirect/302?to=data:,x'
    ),
    method: fc.constantFrom('GET', 'GET', 'HEAD', 'post', 'POST', 'PUT', 'DELETE'),
    form: fc.constantFrom(String, (url) => new URL(url), 'request', 'inherited'),
    redirect: fc.constantFrom('follow', 'follow', 'manual', 'error'),
    cache: fc.constantFrom('default', 'default', 'no-store', 'no-cache', 'reload'),
    headers: fc.record(
      {
        accept: fc.constant('text/html'),
        authorization: fc.constant('Bearer a'),
        'X-Tenant': fc.constant('one'),
        'content-type': fc.constant('image/png')
      },
      { requiredKeys: [] }
    ),
    body: fc.oneof(
      fc.constant(undefined),
      fc.string({ unit: 'binary' }),
      fc.constantFrom('\ufeffmarked', 0, false, null, [1, 2]),
      fc.uint8Array(),
      fc.string().map((a) => new URLSearchParams({ a })),
      fc.uint8Array().map((bytes) => new Blob([bytes], { type: 'image/gif' }))
    )
  })
  await fc.assert(
    fc.asyncProperty(call, async ({ path, form, body, ...rest }) => {
      // Node 20's own fetch cannot send a buffer twice, so it is no yardstick there.
      fc.pre(!(body instanceof Uint8Array && path.startsWith('/redirect')))
      const init = /GET|HEAD/.test(rest.method) ? rest : { ...rest, body }
      const args = () =>
        form === 'request'
          ? [new Request(origin + path, init)]
          : form === 'inherited'
            ? [origin + path, Object.create(init)]
            : [form(origin + path), init]
      const both = (fetch) => Promise.all([describe(fetch(...args())), describe(fetch(...args()))])
      assert.deepEqual(await both(multiplexed), await both(fetch))
    }),
    { seed: 20261220, numRuns: 480 }
  )
  t.ok(wire.filter((line) => line === BATCH).length > 300, 'and most of them went in batches')
})

t.test('FormData and large binary bodies arrive whole, as they were at the call', async (t) => {
  const { wire, client } = await serve(t)
  const fetch = client({ order: 'sequential' })
  const bytes = Uint8Array.from({ length: 300_000 }, (_, i) => i)
  const form = new FormData()
  form.set('file', new Blob([bytes]), 'é.bin')
  const calls = [
    fetch('/echo', { method: 'POST', body: form }),
    fetch('echo', {
      method: 'PUT',
      body: bytes,
      headers: [
        ['content-type', 'image/png'],
        ['content-length', '300000']
      ]
    })
  ]
  const expected = Buffer.from(bytes)
  form.delete('file')
  bytes.fill(0)
  const [multipart, binary] = (await texts(calls)).map((text) => JSON.parse(text))
  const parsed = await new Response(Buffer.from(multipart.base64, 'base64'), { headers: multipart.headers }).formData()
  t.ok(expected.equals(Buffer.from(await parsed.get('file').arrayBuffer())))
  t.ok(expected.equals(Buffer.from(binary.base64, 'base64')))
  t.strictSame(wire, [`${BATCH}?order=sequential`])
})

t.test('a Response is real, and has the length of its body', async (t) => {
  const fetch = (await serve(t)).client()
  const [get, head, empty] = await Promise.all([
    fetch('/text/é'),
    fetch('/text/é', { method: 'HEAD' }),
    fetch('/status/204')
  ])
  t.ok(get instanceof Response)
  t.strictSame(
    [get, head, empty].map((response) => [response.headers.get('content-length'), response.body === null]),
    [
      ['2', false],
      ['2', true],
      [null, true]
    ]
  )
})

t.test('a redirected write keeps its method and body, or becomes a GET, as the status says', async (t) => {
  const { wire, client } = await serve(t)
  const fetch = client()
  const cases = [
    [301, 'POST', 'GET'],
    [302, 'POST', 'GET'],
    [302, 'PUT', 'PUT'],
    [303, 'PUT', 'GET'],
    [307, 'POST', 'POST'],
    [308, 'PUT', 'PUT']
  ]
  const seen = await texts(
    cases.map(([code, method]) => fetch(`/redirect/${code}?to=/redirect/307?to=/echo`, { method, body: 'body' }))
  )
  t.strictSame(
    seen.map((text) => JSON.parse(text)).map(({ method, text, headers }) => [method, text, 'content-type' in headers]),
    cases.map(([, , method]) => (method === 'GET' ? [method, undefined, false] : [method, 'body', true]))
  )
  t.strictSame(
    wire.filter((line) => !/ \/(echo|redirect\/307\?to=\/echo)$/.test(line)),
    [BATCH]
  )
})

t.test('a redirect to another origin does not take the credentials along', async (t) => {
  const [here, there] = [await serve(t), await serve(t)]
  const fetch = here.client()
  const headers = { authorization: 'secret' }
  const seen = await texts([
    fetch(`/redirect/302?to=${there.origin}/echo`, { headers }),
    fetch('/redirect/302?to=/echo', { headers })
  ])
  t.strictSame(
    seen.map((text) => JSON.parse(text).headers.authorization),
    [undefined, 'secret']
  )
  t.strictSame(here.wire, [BATCH, 'GET /echo'])
})

t.test('it works under ky', async (t) => {
  const { origin, wire, client } = await serve(t)
  const api = ky.create({ prefixUrl: origin, fetch: client({ windowMs: 60_000, maxRequests: 3 }), retry: 0 })
  const [text, echo, error] = await Promise.all([
    api('text/a').text(),
    api.post('echo', { json: { a: 1 } }).json(),
    api('status/404').catch((error) => error)
  ])
  t.strictSame([text, echo.text, error.name, error.response.status, wire], ['a', '{"a":1}', 'HTTPError', 404, [BATCH]])
})

t.test("it works under axios's fetch adapter", async (t) => {
  const { origin, wire, client } = await serve(t)
  const api = axios.create({
    baseURL: origin,
    adapter: 'fetch',
    env: { fetch: client({ windowMs: 60_000, maxRequests: 3 }) }
  })
  const [text, echo, error] = await Promise.all([
    api('/text/a'),
    api.post('/echo', { a: 1 }),
    api('/status/404').catch((error) => error)
  ])
  t.strictSame([text.data, echo.data.text, error.response.status, wire], ['a', '{"a":1}', 404, [BATCH]])
})

t.test('it can replace the global fetch', async (t) => {
  const { wire, client } = await serve(t)
  t.capture(globalThis, 'fetch', client())
  t.strictSame([await texts([fetch('/text/a'), fetch('/text/b')]), wire], [['a', 'b'], [BATCH]])
})
