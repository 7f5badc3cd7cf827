import { PGlite, type Transaction } from '@electric-sql/pglite'

declare module 'fastify' {
  interface MultiplexTransaction extends Transaction {}
}

let opening: Promise<PGlite> | undefined

/** An embedded Postgres. It takes seconds to start, so it waits for the first order. */
export function database (): Promise<PGlite> {
  return (opening ??= open())
}

export async function closeDatabase (): Promise<void> {
  await (await opening)?.close()
  opening = undefined
}

async function open (): Promise<PGlite> {
  const db = await PGlite.create()
  await db.exec(`
    create table orders (id serial primary key, customer integer not null);
    create table lines (order_id integer not null references orders on delete cascade, sku text not null)`)
  return db
}
