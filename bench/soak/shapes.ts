// Batches that ask for far more work than they are long, against the default limits and a small heap.
import { startChild } from '../shared/child.js'
import { progress } from '../shared/stats.js'
import { SMALL_HEAP, check, post, times, type Report } from './checks.js'

const MAX_STALL_MS = 1500

const source = (name: string): object => ({ id: 'a', path: `/large/${name}` })
const copies = (from: (n: number) => string): object[] =>
  times(99, (n) => ({ method: 'POST', path: '/ok/1', refs: { '/body': `a#/body${from(n)}` } }))

/** Each has the status that its last sub-request is due. */
const SHAPES: Record<string, [subs: object[], status: string]> = {
  'a long query name with 20,000 values': [
    [{ path: '/ok/1', queryParams: { ['é'.repeat(4000)]: times(20_000, () => 1) } }], '400'
  ],
  '2,000 path parameters from 1 MB': [[source('text'), {
    path: times(2000, (n) => `/{p${n}}`).join(''),
    refs: Object.fromEntries(times(2000, (n) => [`/params/p${n}`, 'a#/body/text']))
  }], '400'],
  '99 failing copies of 200,000 keys': [[source('wide'), ...copies(() => '')], '400'],
  '99 failing copies, each a level deeper': [[source('deep'), ...copies((n) => '/a'.repeat(n))], '400'],
  'references into 200,000 long numbers': [[source('numbers'), ...copies((n) => `/${n}`)], '200'],
  '100 responses with 1 MB of headers': [times(100, () => ({ path: '/headers' })), '502'],
  '10,000 cookies with 10 KB paths': [times(100, () => ({ path: `/cookies/${'x'.repeat(10_000)}/x` })), '502']
}

export async function soakShapes (dispatch: string): Promise<Report> {
  progress(`${dispatch}: costly shapes`)
  const server = await startChild(new URL('shapes-server.js', import.meta.url), [dispatch], SMALL_HEAP)
  const report: Report = {}
  for (const [title, [subs, status]] of Object.entries(SHAPES)) {
    await server.ask('stall')
    const results = await post(server, '/multiplex', subs)
    const stall = await server.ask<number>('stall')
    check(results.at(-1)?.statusCode === status, `${title} got ${results.at(-1)?.statusCode}`)
    check(stall <= MAX_STALL_MS, `${title} stalled the server for ${stall} ms`)
    report[`Longest stall: ${title}`] = `${stall} ms`
  }
  await server.stop()
  return report
}
