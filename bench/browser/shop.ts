// The API of the apps in test/neighbours/screens, in the forms that their data providers speak.
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { makeCertificate } from '../shared/certificate.js'
import { startProxy } from '../shared/proxy.js'
import { Random } from '../shared/random.js'

type Row = { id: number } & Record<string, unknown>
type Query = Record<string, string | string[] | undefined>

const ROUND_TRIP_MS = 150
const HANDLER_MS = 5
export const SLUGS = ['oak-desk', 'lamp', 'red-chair']

export interface Shop {
  readonly origin: string
  /** How many calls have reached a handler. */
  handled: number
  /** Removes a row near the top of each table, so that every list changes. */
  change: () => void
  stop: () => Promise<void>
}

function makeTables (): Record<string, Row[]> {
  const random = new Random(1)
  const table = (count: number, more: (id: number) => object): Row[] => Array.from({ length: count }, (_, n) =>
    ({ id: n + 1, title: `row ${random.below(1e6)}`, ...more(n + 1) }))
  const idBelow = (count: number): number => 10 + random.below(count - 10)
  return {
    cities: table(30, () => ({})),
    customers: table(90, () => ({ cityId: idBelow(30) })),
    products: table(40, (id) => ({ slug: SLUGS[id - 31], stock: random.below(40) })),
    orders: table(200, () => ({ customerId: idBelow(90), productIds: [idBelow(20), 20 + idBelow(20)] })),
    reviews: table(200, () => ({ productId: idBelow(40), customerId: idBelow(90), stars: 1 + random.below(5) }))
  }
}

function select (rows: Row[], { filter, range, sort, _start = '0', _end, _sort, _order, ...rest }: Query): Row[] {
  const wanted = Object.entries(filter === undefined ? rest : JSON.parse(`${filter}`))
  const [from, to] = range === undefined ? [Number(_start), Number(_end ?? Infinity) - 1] : JSON.parse(`${range}`)
  return rows.filter((row) => wanted.every(([name, values]) => `${values}`.split(',').includes(`${row[name]}`)))
    .slice(from, to + 1)
}

/** `app` is "router", or the data provider of the admin app. */
export async function openShop (app: string, links: string[]): Promise<Shop> {
  const file = new URL(`../../../test/neighbours/screens/${app === 'router' ? app : 'admin'}.jsx`, import.meta.url)
  const { outputFiles: [script] } = await build({
    entryPoints: [fileURLToPath(file)], bundle: true, minify: true, jsx: 'automatic', write: false, logLevel: 'error'
  })
  const tables = makeTables()
  const certificate = makeCertificate()
  const server = Fastify({ http2: true, https: { key: certificate, cert: certificate } })
  await server.register(multiplex)
  server.addHook('onRequest', async ({ url }) => {
    if (!url.startsWith('/api/')) return
    shop.handled++
    await sleep(HANDLER_MS)
  })
  server.get('/api/me', async () => ({ id: 1, title: 'clerk' }))
  server.get<{ Params: { table: string, key: string } }>('/api/:table/:key', async ({ params: { table, key } }) =>
    tables[table]?.find(({ id, slug }) => `${id}` === key || slug === key))
  server.get<{ Params: { table: string }, Querystring: Query }>('/api/:table', async ({ params, query }, reply) => {
    const rows = select(tables[params.table] ?? [], query)
    return reply.headers({ 'content-range': `0-9/${rows.length}`, 'x-total-count': rows.length }).send(rows)
  })
  server.get('/app.js', async (_request, reply) =>
    reply.type('text/javascript').header('cache-control', 'max-age=600').send(script?.text))
  server.get('/*', async (_request, reply) => reply.type('text/html').send(`<link rel="icon" href="data:,">
    <body data-app="${app}"><main></main>
    <script>links = ${JSON.stringify(links)}</script><script src="/app.js"></script>`))

  const address = await server.listen({ host: '127.0.0.1', port: 0 })
  const proxy = await startProxy(Number(new URL(address).port), ROUND_TRIP_MS)
  const shop: Shop = {
    origin: `https://127.0.0.1:${proxy.port}`,
    handled: 0,
    change: () => Object.values(tables).forEach((rows) => rows.splice(1, 1)),
    async stop () {
      proxy.close()
      await server.close()
    }
  }
  return shop
}
