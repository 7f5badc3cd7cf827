// One server for one way, in a process of its own so that no way warms or pollutes another.
import compress from '@fastify/compress'
import jwt from '@fastify/jwt'
import DataLoader from 'dataloader'
import Fastify, { type FastifyInstance } from 'fastify'
import pg from 'pg'
import { JWT_SECRET, itemOf, type FindStored, type Item } from './api.js'
import { cpuMicroseconds, peakBytes, serveParent } from './child.js'
import type { Peer } from './peers/common.js'
import { addRoutes } from './routes.js'
import type { ServerSettings } from './ways.js'

const { way, compresses, database, shares }: ServerSettings = JSON.parse(String(process.argv[2]))
const options = { bodyLimit: 16 * 2 ** 20, routerOptions: { maxParamLength: 5000 } }
// The routes and plugins are the same for HTTP/2, although Fastify's types differ.
const app = way === 'http2' ? Fastify({ ...options, http2: true }) as unknown as FastifyInstance : Fastify(options)

const pool = new pg.Pool({ host: database, user: 'app', database: 'postgres' })
if (database !== undefined) {
  await pool.query(`create table ${way} (id integer primary key, item json)`)
  for (let id = 1; id <= 20; id++) await pool.query(`insert into ${way} values ($1, $2)`, [id, itemOf(id)])
}
const findAlone: FindStored = async (id, user) => {
  const { rows: [row] } = await pool.query<{ item: Item }>(`select item from ${way} where id = $1`, [id])
  if (user === undefined || row === undefined) throw new Error('No such item for this caller')
  return row.item
}

async function findMany (ids: readonly number[]): Promise<Item[]> {
  const { rows } = await pool.query<{ item: Item }>(`select item from ${way} where id = any($1)`, [ids])
  return ids.map((id) => rows.find(({ item }) => item.id === id)?.item as Item)
}
// A token is checked once for a batch, so its user stands for that batch in every library.
const findTogether: FindStored = (id, user) => {
  const owner = user as { loader?: DataLoader<number, Item> }
  owner.loader ??= new DataLoader(findMany, { cache: false })
  return owner.loader.load(id)
}
const findStored = shares === true ? findTogether : findAlone

await app.register(jwt, { secret: JWT_SECRET })
if (compresses === true) await app.register(compress, { encodings: ['gzip'] })
// Only the library that is measured is loaded, because loading one can slow the whole process down.
if (way === 'inject' || way === 'routing' || way === 'registered') {
  const { default: multiplex } = await import('fastify-multiplex')
  const dispatch = way === 'routing' ? 'routing' : 'inject'
  await app.register(multiplex, { dispatch, allow: (request) => request.method !== 'TRACE' })
}
if (way === 'capnweb' || way === 'orpc' || way === 'trpc') {
  const { addApi }: Peer = await import(`./peers/${way}.js`)
  addApi(app, findStored)
}
addRoutes(app, findStored, shares)

await serveParent(app, {
  token: () => app.jwt.sign({ sub: '7', role: 'customer' }),
  peakBytes,
  cpu: cpuMicroseconds
})
