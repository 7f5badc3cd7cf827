// The docs' line for each library, through all the cases of postgresTransaction.
import { PrismaPg } from '@prisma/adapter-pg'
import { drizzle } from 'drizzle-orm/node-postgres'
import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import postgres from 'postgres'
import { Sequelize } from 'sequelize'
import { DataSource } from 'typeorm'
import { POOL_SIZE as max, addCases, fromDocs, startDatabase } from '../postgres/cases.js'
import { run } from './helpers.js'

let generating
/** The client needs no schema engine, so a program that does nothing spares its download. */
function generatePrisma () {
  generating ??= run(
    'env',
    'PRISMA_SCHEMA_ENGINE_BINARY=/bin/true',
    'CHECKPOINT_DISABLE=1',
    'node_modules/.bin/prisma',
    'generate',
    '--schema',
    'programs/schema.prisma'
  )
  return generating.then(() => import('@prisma/client')).then((module) => module.default)
}

function poolOf (t, connection) {
  const pool = new pg.Pool({ ...connection, max })
  t.teardown(() => pool.end())
  return pool
}

const LIBRARIES = {
  Kysely: (t, connection) =>
    fromDocs('withKysely', { sql, db: new Kysely({ dialect: new PostgresDialect({ pool: poolOf(t, connection) }) }) }),
  Drizzle: (t, connection) => fromDocs('withDrizzle', { db: drizzle(poolOf(t, connection)) }),
  'postgres.js' (t, connection) {
    const sql = postgres({ ...connection, max, onnotice () {} })
    t.teardown(() => sql.end())
    return fromDocs('withPostgresJs', { sql })
  },
  async TypeORM (t, { host, user, database }) {
    const dataSource = await new DataSource({
      type: 'postgres',
      host,
      username: user,
      database,
      poolSize: max
    }).initialize()
    t.teardown(() => dataSource.destroy())
    return fromDocs('withTypeOrm', { dataSource })
  },
  async Prisma (t, connection) {
    const { PrismaClient } = await generatePrisma()
    const prisma = new PrismaClient({ adapter: new PrismaPg({ ...connection, max }) })
    t.teardown(() => prisma.$disconnect())
    return fromDocs('withPrisma', { prisma })
  },
  Sequelize (t, { host, user, database }) {
    const sequelize = new Sequelize({
      dialect: 'postgres',
      host,
      username: user,
      database,
      pool: { max },
      logging: false
    })
    t.teardown(() => sequelize.close())
    return fromDocs('withSequelize', { sequelize })
  }
}

const database = await startDatabase()
for (const [name, connect] of Object.entries(database ? LIBRARIES : {})) addCases(name, database, connect)
