import { readFileSync } from 'node:fs'
import t from 'tap'
import { judgeThroughput } from '../../dist/lib/cli/load/throughput.js'
import { serve } from '../client/helpers.js'
import { gate } from '../helpers.js'
import { commandFor, refuses, run } from './helpers.js'

const QUICK = ['--load', '--seconds', '0.05']

t.test('each way has the same calls in flight, and its failures are counted', async (t) => {
  let [waiting, release] = [0, gate()]
  const peaks = new Map()
  const { origin } = await serve(t, { maxRequests: 20 }, (app) =>
    app.get('/a', async ({ multiplex }, reply) => {
      const way = multiplex ? 'batched' : 'direct'
      peaks.set(way, Math.max(peaks.get(way) ?? 0, ++waiting))
      const timer = setTimeout(release.open, 200)
      if (waiting === 12) release.open()
      await release
      clearTimeout(timer)
      if (--waiting === 0) release = gate()
      return reply.code(multiplex?.index > 4 ? 429 : 200).send('a')
    })
  )
  const file = `${t.testdirName}/load.html`
  const { report, status } = await commandFor(t, `${origin}/multiplex`)(
    '/a',
    ...QUICK,
    '--sizes',
    '5, 6,30',
    '--concurrency',
    '12',
    '--json',
    '--html',
    file
  )
  t.strictSame([status, Object.fromEntries(peaks), report.ways], [0, { direct: 12, batched: 12 }, null])
  t.strictSame(
    report.load.map(({ size, errors, calls }) => [size, Math.round((6 * errors) / calls)]),
    [
      [1, 0],
      [5, 0],
      [6, 1],
      [30, 6]
    ]
  )
  t.ok([1, 5].includes(report.bestSize) && report.load.every(({ p50, p99 }) => p50 > 0 && p99 >= p50))
  t.equal(readFileSync(file, 'utf8').match(/class="bar /g).length, 4)
})

t.test('the text has a row for each default size, and a lost connection is an error', async (t) => {
  let count = 0
  const { origin } = await serve(t, {}, (app) =>
    app.get('/a', async ({ multiplex, socket }) => (multiplex || ++count !== 120 ? 'a' : socket.destroy()))
  )
  const { stdout } = await commandFor(t, `${origin}/multiplex`)('/a', ...QUICK)
  t.match(stdout, /^1 call\. .*calls\/s.*\n {2}direct .* 1\n {2}batches of 5 .*of 20 .*of 100 /s)
})

t.test('the best size has no greater share of errors than direct calls, and a busy generator is named', async (t) => {
  const way = (size, callsPerSecond, errors = 0, generatorBound = false) => ({
    size,
    callsPerSecond,
    calls: callsPerSecond,
    errors,
    generatorBound
  })
  t.match(judgeThroughput([way(1, 100), way(5, 200), way(20, 400, 1)]), {
    bestSize: 5,
    pays: true,
    verdict: /2.0 times the throughput of direct calls.$/
  })
  t.match(judgeThroughput([way(1, 100, 0, true), way(5, 200)]), { pays: true, verdict: /would make the gain smaller/ })
  t.match(judgeThroughput([way(1, 100, 10), way(5, 200, 20)]), { bestSize: 5 })
  t.match(judgeThroughput([way(1, 100, 0, true), way(5, 50, 0, true)]), {
    bestSize: 1,
    pays: false,
    verdict: /the limit for direct calls, size 5/
  })
})

t.test('bad figures are refused, and --version prints the version', async (t) => {
  const bench = commandFor(t, 'http://127.0.0.1:9/multiplex')
  refuses(t, await bench('/a', '--sizes', '5'), /need --load/)
  refuses(t, await bench('/a', '--load', '--sizes', '5,,x'), /--sizes must be/)
  refuses(t, await bench('/a', '--load', '--concurrency', '0'), /--concurrency must be/)
  refuses(t, await bench('/a', '--load', '--seconds', 'soon'), /--seconds must be/)
  t.equal((await run(['--version'])).stdout, `${JSON.parse(readFileSync('package.json')).version}\n`)
})
