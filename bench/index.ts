import { spawnSync } from 'node:child_process'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { measureImport } from './bulk/import.js'
import { measureServices } from './bulk/services.js'
import { measureClient } from './client/measure.js'
import { compareBatchSizes, compareBodySizes, compareWays } from './cpu/suite.js'
import { measureInference } from './learn/measure.js'
import { measureCrowd } from './memory/crowd.js'
import { measureMemory } from './memory/measure.js'
import { measureOverhead } from './overhead/measure.js'
import { measureStart } from './start/measure.js'
import { measureWaits } from './waiting/measure.js'

const BENCHMARKS = new Map([
  ['cpu', compareWays],
  ['sizes', compareBatchSizes],
  ['bodies', compareBodySizes],
  ['overhead', measureOverhead],
  ['start', measureStart],
  ['client', measureClient],
  ['inference', measureInference],
  ['memory', measureMemory],
  ['crowd', measureCrowd],
  ['import', measureImport],
  ['services', measureServices],
  ['waits', measureWaits]
])
const DEADLINE_MINUTES = 40
const USAGE = `Usage:
  npm run bench [-- [--write] [${[...BENCHMARKS.keys()].join(' | ')}]...]
  npm run bench -- --url <batch route> --batch <file> [--header "name: value"]...`

function fail (message: string): never {
  console.error(`${message}\n\n${USAGE}`)
  // The servers end with this process.
  process.exit(1)
}

/** Hands over to the package's own command. This form has always sent the writes in its file. */
function measureOwnServer (url: string, file: string, headers: string[]): never {
  const command = fileURLToPath(new URL('../lib/cli/index.js', import.meta.url))
  // npm runs scripts in the package's folder, not the user's.
  const args = ['bench', url, resolve(process.env.INIT_CWD ?? '.', file), '--writes']
  args.push(...headers.flatMap((header) => ['--header', header]))
  process.exit(spawnSync(process.execPath, [command, ...args], { stdio: 'inherit' }).status ?? 1)
}

setTimeout(fail, DEADLINE_MINUTES * 60_000, `The benchmark was stopped after ${DEADLINE_MINUTES} minutes`).unref()
try {
  const { values: { url, batch, header }, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      url: { type: 'string' },
      batch: { type: 'string' },
      header: { type: 'string', multiple: true },
      write: { type: 'boolean' }
    }
  })
  if (url !== undefined && batch !== undefined) measureOwnServer(url, batch, header ?? [])
  if ((url ?? batch ?? header) !== undefined) fail('To measure your own server, give both --url and --batch')
  const names = positionals.length > 0 ? positionals : [...BENCHMARKS.keys()]
  const chosen = names.map((name) => BENCHMARKS.get(name) ?? fail(`There is no benchmark "${name}"`))
  for (const run of chosen) await run()
} catch (error) {
  fail(error instanceof Error ? error.message : String(error))
}
