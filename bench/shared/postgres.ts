// A throwaway PostgreSQL server on a unix socket, from the programs of Debian's `postgresql` package.
import { execFileSync } from 'node:child_process'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const VERSIONS = '/usr/lib/postgresql'
const NOBODY = 65534

export interface Postgres {
  readonly connection: { host: string, user: string, database: string }
  stop: () => void
}

/** The folder of `initdb` and `pg_ctl`, or `undefined` when there is none. POSTGRES_BIN names another. */
export function findPostgres (): string | undefined {
  const installed = existsSync(VERSIONS) ? readdirSync(VERSIONS).map((version) => join(VERSIONS, version, 'bin')) : []
  const folders = process.env.POSTGRES_BIN === undefined ? installed : [process.env.POSTGRES_BIN]
  return folders.findLast((folder) => existsSync(join(folder, 'initdb')))
}

export function startPostgres (): Postgres {
  const programs = findPostgres()
  if (programs === undefined) throw new Error('PostgreSQL was not found. Install it, or set POSTGRES_BIN')
  const folder = mkdtempSync(join(tmpdir(), 'multiplex-pg-'))
  // PostgreSQL refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined
  if (user !== undefined) chownSync(folder, user.uid, user.gid)
  const run = (program: string, ...args: string[]): void => {
    execFileSync(join(programs, program), ['-D', 'data', ...args], { cwd: folder, stdio: 'ignore', ...user })
  }
  const stop = (): void => {
    process.off('exit', stop)
    run('pg_ctl', '-m', 'immediate', 'stop')
    rmSync(folder, { recursive: true })
  }

  run('initdb', '-U', 'app', '-A', 'trust', '--no-sync')
  run('pg_ctl', '-w', '-o', `-k ${folder} -c listen_addresses= -c fsync=off`, 'start')
  process.on('exit', stop)
  return { connection: { host: folder, user: 'app', database: 'postgres' }, stop }
}
