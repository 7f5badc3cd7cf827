// What the plugin adds to the start of a process, which counts on Lambda.
import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { publish } from '../shared/publish.js'
import { ratios, summary, table } from '../shared/stats.js'

const APP = fileURLToPath(new URL('app.js', import.meta.url))
const ROUNDS = 15

function timeStart (plugin: 'with' | 'without'): number {
  const startedAt = performance.now()
  execFileSync(process.execPath, [APP, plugin])
  return performance.now() - startedAt
}

export async function measureStart (): Promise<void> {
  const without: number[] = []
  const registered: number[] = []
  for (let round = 0; round < ROUNDS; round++) {
    without.push(timeStart('without'))
    registered.push(timeStart('with'))
  }
  const row = [summary(without, 0), summary(ratios(registered, without), 2)]
  await publish('start', table(['Without the plugin, ms', 'With it, against that'], [row]))
}
