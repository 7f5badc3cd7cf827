// Random sequences of calls, for comparing the client with plain fetch in Node and in a browser.
import fc from 'fast-check'

const CACHING = [
  { 'cache-control': 'no-store' },
  { 'cache-control': 'no-cache' },
  { 'cache-control': 'max-age=600' },
  { 'cache-control': 'no-cache', vary: 'accept-language' }
]

/** The routes keep a state for each `run`, so that runs do not meet. */
export function addSequenceRoutes (app) {
  const states = new Map()
  const stateOf = (run) => states.get(run) ?? states.set(run, { docs: {}, log: [] }).get(run)
  app.all('/:run/doc/:n', async ({ method, params: { run, n }, headers, body }, reply) => {
    const { docs, log } = stateOf(run)
    if (method !== 'GET' && method !== 'HEAD') {
      docs[n] = {
        version: (docs[n]?.version ?? 0) + 1,
        hex: Buffer.from(body ?? '').toString('hex'),
        type: headers['content-type']
      }
      log.push(`${method} ${n} ${docs[n].hex}`)
      return reply.code(method === 'DELETE' ? 204 : 201).send()
    }
    const language = CACHING[n].vary && headers['accept-language']
    const etag = `"${docs[n]?.version}-${language?.slice(0, 2)}"`
    reply.headers({ ...CACHING[n], etag })
    return headers['if-none-match'] === etag ? reply.code(304).send() : { ...docs[n], language }
  })
  app.all('/:run/moved/:code', async ({ method, params }, reply) => {
    if (method !== 'GET') stateOf(params.run).log.push(`moved ${params.code}`)
    return reply.header('cache-control', 'no-store').redirect('../target', Number(params.code))
  })
  app.all('/:run/target', async ({ method, body }, reply) =>
    reply.headers(CACHING[0]).send({ method, hex: Buffer.from(body ?? '').toString('hex') })
  )
  app.post('/:run/login/:user', async ({ params: { run, user } }, reply) =>
    reply.header('set-cookie', `${run}=${user}; Path=/; HttpOnly`).send()
  )
  app.get('/:run/me', async ({ params, headers }, reply) =>
    reply.headers(CACHING[0]).send([new RegExp(`\\b${params.run}=(\\w+)`).exec(headers.cookie)?.[1]])
  )
  return stateOf
}

/** Each is a list of rounds, and each round a list of calls that are made in one go. */
export function sampleSequences (count, { keepsCookies }) {
  const doc = fc.nat(CACHING.length - 1).map((n) => `doc/${n}`)
  const body = fc.oneof(
    fc.string({ unit: 'grapheme', maxLength: 5 }),
    fc.array(fc.nat(255), { minLength: 1, maxLength: 5 })
  )
  const read = fc.record({
    path: doc,
    method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD'),
    cache: fc.constantFrom('default', 'default', 'default', 'no-store', 'no-cache', 'reload'),
    headers: fc.constantFrom(
      {},
      {},
      { 'accept-language': 'sv' },
      { 'accept-language': 'fi' },
      { authorization: 'other' },
      { 'if-none-match': '"1-undefined"' }
    ),
    abort: fc.constantFrom(...Array(8).fill(undefined), 'before', 'after')
  })
  const call = fc.oneof(
    { weight: 5, arbitrary: read },
    {
      weight: 2,
      arbitrary: fc.record({
        path: doc,
        method: fc.constantFrom('PUT', 'POST', 'DELETE'),
        body,
        abort: fc.constantFrom(undefined, undefined, undefined, 'before')
      })
    },
    fc.record({
      path: fc.constantFrom(...[301, 302, 303, 307, 308].map((code) => `moved/${code}`)),
      method: fc.constantFrom('POST', 'PUT'),
      body,
      redirect: fc.constantFrom('follow', 'error')
    }),
    fc.constantFrom(
      { path: 'login/ada', method: 'POST' },
      { path: 'login/bo', method: 'POST' },
      { path: keepsCookies ? 'me' : 'target' },
      { path: 'missing/x', method: 'POST' }
    )
  )
  return fc.sample(fc.array(fc.array(call, { minLength: 1, maxLength: 6 }), { minLength: 3, maxLength: 6 }), {
    seed: 20261220,
    numRuns: count
  })
}

/** Calls that run at once may not touch the same thing, or plain fetch itself would have more than one outcome. */
export function withoutRaces (rounds) {
  const subjectOf = ({ path }) => (/^(login|me)/.test(path) ? 'session' : path)
  return rounds.map((calls) =>
    calls.filter((call, place) => place === calls.findIndex((other) => subjectOf(other) === subjectOf(call)))
  )
}

/** Plain fetch makes the calls one by one. This runs in a page too, so it uses nothing from outside. */
export async function play ({ base, rounds, send, inOneGo }) {
  async function make ({ path, body, abort, ...init }) {
    const controller = new AbortController()
    if (abort === 'before') controller.abort()
    const content = Array.isArray(body) ? new Blob([new Uint8Array(body)], { type: 'image/png' }) : body
    const call = send(base + path, { ...init, body: content, signal: controller.signal })
    if (abort === 'after') controller.abort()
    try {
      const response = await call
      const { status, redirected, url, headers } = response
      const text = status === 404 ? '' : await response.text()
      const seen = [
        status,
        redirected,
        url,
        text,
        headers.get('etag'),
        status !== 304 && headers.get('content-type'),
        headers.getSetCookie()
      ]
      return JSON.stringify(seen).replaceAll(base.split('/').at(-2), '')
    } catch (error) {
      return error.name
    }
  }
  const answers = []
  for (const calls of rounds) {
    if (inOneGo) answers.push(...(await Promise.all(calls.map(make))))
    else for (const call of calls) answers.push(await make(call))
  }
  return answers
}

/** `playWith(settings, order)` plays with the client, or with plain fetch when there is no order. */
export async function compareSequences (t, { origin, stateOf, sequences, playWith }) {
  const differing = []
  for (const [n, sampled] of sequences.entries()) {
    const order = n % 2 === 0 ? 'sequential' : 'parallel'
    const rounds = order === 'parallel' ? withoutRaces(sampled) : sampled
    const outcomeOf = async (run, order) => {
      const answers = await playWith({ base: `${origin}/${run}/`, rounds, inOneGo: order !== undefined }, order)
      const { docs, log } = stateOf(run)
      return { answers, docs: Object.entries(docs).sort(), log: n % 2 === 0 ? log : log.sort() }
    }
    const [plain, batched] = [await outcomeOf(`plain${n}`), await outcomeOf(`batched${n}`, order)]
    if (JSON.stringify(plain) === JSON.stringify(batched)) continue
    differing.push(n)
    if (differing.length === 1) t.strictSame(batched, plain, JSON.stringify(rounds))
  }
  t.strictSame(differing, [])
}
