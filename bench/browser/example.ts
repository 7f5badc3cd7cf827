// Takes the README's picture of the example's page.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import type { Browser } from 'playwright-core'
import { inDocs, shouldWrite } from '../shared/publish.js'

export async function takePicture (browser: Browser): Promise<void> {
  if (!shouldWrite) return
  const server = spawn(process.execPath, [fileURLToPath(new URL('../../example/server.js', import.meta.url))], {
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit']
  })
  try {
    const [greeting] = await once(server.stdout, 'data', { signal: AbortSignal.timeout(30_000) })
    const page = await browser.newPage({ viewport: { width: 1120, height: 680 } })
    await page.goto(String(/http\S+/.exec(String(greeting))))
    // The run that starts with the page serves as the warm-up, and the button waits for its end.
    await page.click('.controls button')
    await page.locator('.controls button:enabled').waitFor()
    await page.screenshot({ path: fileURLToPath(inDocs('waterfall.png')), fullPage: true })
  } finally {
    server.kill()
  }
}
