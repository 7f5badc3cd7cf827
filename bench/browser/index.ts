// Times the example's page in Chromium. With --write it also takes the README's picture.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { launchChromium } from '../shared/chromium.js'
import { inDocs, publish, shouldWrite } from '../shared/publish.js'
import { machine, progress, ratios, summary, table } from '../shared/stats.js'

const ROUNDS = 11

const browser = await launchChromium()
const server = spawn(process.execPath, [fileURLToPath(new URL('../../example/server.js', import.meta.url))], {
  env: { ...process.env, PORT: '0' },
  stdio: ['ignore', 'pipe', 'inherit']
})
try {
  const [greeting] = await once(server.stdout, 'data', { signal: AbortSignal.timeout(30_000) })
  const page = await browser.newPage({ viewport: { width: 1120, height: 680 } })
  const finished = page.locator('#dependent .verdict', { hasText: 'sooner' })
  // The run that starts with the page serves as the warm-up.
  await page.goto(String(/http\S+/.exec(String(greeting))))
  await finished.waitFor()

  const times = { direct: [] as number[], batched: [] as number[] }
  for (let round = 1; round <= ROUNDS; round++) {
    progress(`round ${round} of ${ROUNDS}`)
    await page.click('button')
    await finished.waitFor()
    const requests = await page.locator('#independent .requests').allInnerTexts()
    if (requests.join() !== '50 HTTP requests,1 HTTP request') throw new Error(`The page made ${requests.join(', ')}`)
    for (const way of ['direct', 'batched'] as const) {
      times[way].push(parseInt(await page.innerText(`#independent .${way} .total`)))
    }
  }

  const figures = [summary(times.direct, 0), summary(times.batched, 0), summary(ratios(times.direct, times.batched))]
  const report = table(['Direct, ms', 'Batched, ms', 'Times sooner'], [figures])
  await publish('browser', `${machine()}, Chromium ${browser.version()}.\n\n${report}`)
  if (shouldWrite) await page.screenshot({ path: fileURLToPath(inDocs('waterfall.png')), fullPage: true })
} finally {
  await browser.close()
  server.kill()
}
