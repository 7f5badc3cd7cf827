// Calls that repeat their neighbour's headers skip some checks. Node's own server judges that this never shows.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { addEcho, each, json, listen, outcomes, send, sendBatch } from '../helpers.js'

const FRAMING = ['date', 'connection', 'keep-alive', 'transfer-encoding', 'content-length', 'set-cookie']
const without = (names, headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !names.includes(name)))

const TYPE = { 'content-type': 'text/plain' }
const LENGTH = { 'content-length': '2' }
const HEADS = [
  { ...TYPE, ...LENGTH },
  { ...LENGTH, ...TYPE },
  TYPE,
  LENGTH,
  { ...TYPE, 'content-length': '1' },
  { ...TYPE, 'content-length': 2 },
  { ...TYPE, 'content-length': '2\n' },
  { 'content-type': 'text/html', ...LENGTH },
  { 'Content-Type': ' text/plain', ...LENGTH },
  { 'content-type': 'text/plain\r\nx: 1', ...LENGTH },
  { ...TYPE, 'x-a': undefined },
  { 'x-a': undefined, ...LENGTH },
  { ...TYPE, 'x-a': '1' },
  { ...TYPE, ...LENGTH, 'x-a': ['1', '2'] },
  { ...TYPE, ...LENGTH, 'x-a': '1, 2' },
  { ...TYPE, ...LENGTH, 'set-cookie': 'a=1' },
  { ...TYPE, ...LENGTH, 'bad name': '1' }
]

each('a response has the head that it has alone, whatever came before it', async (t, build) => {
  const app = await build({ maxRequests: 2000 })
  // One object for all, as an app may have.
  const reused = {}
  app.get('/:head', ({ params }, reply) => {
    for (const name in reused) delete reused[name]
    try {
      reply.hijack().raw.writeHead(200, Object.assign(reused, HEADS[params.head])).end('hi')
    } catch {
      reply.raw.destroy().end()
    }
  })
  const origin = await listen(app)
  const calls = [...HEADS.keys()].flatMap((head) => ['GET', 'HEAD'].map((method) => ({ method, path: `/${head}` })))
  const alone = new Map()
  for (const call of calls) {
    const answer = await send(origin, call).catch(() => undefined)
    alone.set(call, answer && [without(FRAMING, answer.headers), answer.bytes.toString()])
  }
  // Node's client refuses the byte that follows a length of 1, where a browser stops reading.
  alone.set(calls[8], [TYPE, 'h'])

  const pairs = calls
    .filter(({ method }) => method === 'GET')
    .flatMap((first) => calls.flatMap((second) => [first, second]))
  const results = (await sendBatch(origin, pairs, { path: '/multiplex?order=sequential' })).json()
  const batched = results.map(({ error, headers, body }) => (error ? undefined : [without(FRAMING, headers), body]))
  t.doesNotThrow(() =>
    assert.deepEqual(
      batched,
      pairs.map((call) => alone.get(call))
    )
  )
  t.equal([...alone.values()].filter((answer) => answer === undefined).length, 10, 'five heads are refused by Node')
})

each('a call has the headers that it has in a batch of its own, whatever came before it', async (t, build) => {
  const app = await build({}, { requestIdHeader: 'x-request-id' })
  app.addHook('preSerialization', async ({ headers }, _reply, payload) => {
    const seen = structuredClone(payload)
    headers.accept = 'changed by a hook'
    return seen
  })
  addEcho(app)
  const origin = await listen(app)
  const call = fc.record({
    path: fc.constant('/echo'),
    method: fc.constantFrom('GET', 'POST', 'DELETE'),
    body: fc.constantFrom(undefined, undefined, 'text', 'longer text', { a: 1 }),
    headers: fc.constantFrom(
      undefined,
      {},
      { accept: 'a' },
      { accept: 'b' },
      { accept: 'a', Accept: 'b' },
      { Accept: 'b', accept: 'a' },
      { accept: 'a\n' },
      { 'x-request-id': 'batch' },
      { 'content-type': 'text/csv' },
      { host: 'a' }
    )
  })
  const run = async (calls) => {
    const results = (
      await sendBatch(origin, calls, { path: '/multiplex?order=sequential', headers: { 'x-request-id': 'batch' } })
    ).json()
    return results.map((result, index) =>
      result.error === undefined
        ? JSON.stringify(json(result).headers).replace(`batch.${index}`, 'its own id')
        : outcomes([result])
    )
  }
  await t.resolves(
    fc.assert(
      fc.asyncProperty(fc.array(call, { minLength: 8 }), async (calls) => {
        assert.deepEqual(await run(calls), (await Promise.all(calls.map((one) => run([one])))).flat())
      }),
      { seed: 20261224, numRuns: 40 }
    )
  )
  const [inherited, own] = await run([{ path: '/echo' }, { path: '/echo', headers: { 'x-request-id': 'batch' } }])
  t.strictSame(
    [inherited, own].map((text) => JSON.parse(text)['x-request-id']),
    ['its own id', 'batch']
  )
})
