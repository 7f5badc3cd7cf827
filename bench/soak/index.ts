// Long runs with faults, on each dispatcher. It exits with 1 when a check fails.
import { publish } from '../shared/publish.js'
import { machine, table } from '../shared/stats.js'
import type { Report } from './checks.js'
import { soakLoad } from './load.js'
import { soakShapes } from './shapes.js'
import { soakTransfers } from './transfers.js'

async function soak (dispatch: string): Promise<Report> {
  return { ...await soakLoad(dispatch), ...await soakShapes(dispatch), ...await soakTransfers(dispatch) }
}

setTimeout(() => { throw new Error('The soak was stopped after 15 minutes') }, 15 * 60_000).unref()
const inject = await soak('inject')
const routing = await soak('routing')
const rows = Object.entries(inject).map(([title, figure]) => [title, figure, `${routing[title]}`])
await publish('soak', `${machine()}.\n\n${table(['', '`inject`', '`routing`'], rows)}`)
