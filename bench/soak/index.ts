// Long runs with faults, on each dispatcher. Name some parts to run only those. It exits with 1 when a check fails.
import { publish } from '../shared/publish.js'
import { machine, table } from '../shared/stats.js'
import { soakLoad } from './load.js'
import { soakShapes } from './shapes.js'
import { soakTransfers } from './transfers.js'

const PARTS = Object.entries({ load: soakLoad, shapes: soakShapes, transfers: soakTransfers })

setTimeout(() => { throw new Error('The soak was stopped after an hour') }, 60 * 60_000).unref()
const named = PARTS.filter(([name]) => process.argv.includes(name))
for (const [name, soak] of named.length > 0 ? named : PARTS) {
  const inject = await soak('inject')
  const routing = await soak('routing')
  const rows = Object.entries(inject).map(([title, figure]) => [title, figure, `${routing[title]}`])
  await publish(name, `${machine()}.\n\n${table(['', '`inject`', '`routing`'], rows)}`)
}
