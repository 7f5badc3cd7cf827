import { parseArgs } from 'node:util'
import { compareOwnServer } from './own-server.js'
import { runSuite } from './cpu/suite.js'

const DEADLINE_MINUTES = 20
const USAGE = `Usage:
  npm run bench [-- --write]
  npm run bench -- --url <batch route> --batch <file> [--header "name: value"]...`

function fail (message: string): never {
  console.error(`${message}\n\n${USAGE}`)
  // The servers end with this process.
  process.exit(1)
}

setTimeout(fail, DEADLINE_MINUTES * 60_000, `The benchmark was stopped after ${DEADLINE_MINUTES} minutes`).unref()
try {
  const { values: { url, batch, header } } = parseArgs({
    options: { url: { type: 'string' }, batch: { type: 'string' }, header: { type: 'string', multiple: true }, write: { type: 'boolean' } }
  })
  if ((url ?? batch ?? header) === undefined) await runSuite()
  else if (url === undefined || batch === undefined) fail('To measure your own server, give both --url and --batch')
  else await compareOwnServer(url, batch, header ?? [])
} catch (error) {
  fail((error as Error).message)
}
