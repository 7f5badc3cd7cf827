// How many small batches run at once on a heap of 256 MB, and what each takes of it.
import { setTimeout as sleep } from 'node:timers/promises'
import { startChild } from '../shared/child.js'
import { publish } from '../shared/publish.js'
import { progress, table } from '../shared/stats.js'

const BATCHES = 500
const CALLS = 20

export async function measureCrowd (): Promise<void> {
  progress('crowd')
  const rows = [await sample('inject'), await sample('routing')]
  await publish('crowd', table(['', 'Batches in flight', 'Heap for each, KB', `Of ${BATCHES}, got 200`], rows))
}

async function sample (dispatch: string): Promise<string[]> {
  const flags = ['--max-old-space-size=256', '--expose-gc']
  const server = await startChild(new URL('crowd-server.js', import.meta.url), [dispatch], flags)
  const post = async (path: string): Promise<number> => {
    const body = JSON.stringify(Array(CALLS).fill({ path }))
    const headers = { 'content-type': 'application/json' }
    const response = await fetch(`${server.origin}/multiplex`, { method: 'POST', headers, body })
    await response.text()
    return response.status
  }
  await post('/warm')
  const before = await server.ask<number>('heapBytes')
  const statuses = Promise.all(Array.from({ length: BATCHES }, () => post('/held')))
  await sleep(3000)
  const inFlight = await server.ask<number>('calls') / CALLS
  const kilobytes = (await server.ask<number>('heapBytes') - before) / inFlight / 1000
  await server.ask('release')
  const served = (await statuses).filter((status) => status === 200).length
  await server.stop()
  return [`\`${dispatch}\``, `${inFlight}`, kilobytes.toFixed(0), `${served}`]
}
