// Holds the verdict of the bench command against Chromium: it gets the HAR that Chromium saved of each page.
import { execFile } from 'node:child_process'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import type { Browser } from 'playwright-core'
import { publish } from '../shared/publish.js'
import { machine, progress, table } from '../shared/stats.js'
import type { Times, play } from './player.js'
import { PROTOCOLS, startSite, type Site } from './site.js'
import { timePage } from './timing.js'

declare const player: { play: typeof play }

const COMMAND = fileURLToPath(new URL('../../lib/cli/index.js', import.meta.url))
const TITLES = [
  'Four calls, one after another', 'A read of 600 ms among 20', 'A write of 400 ms among 10 reads',
  '30 calls, 3 ms apart', '50 calls', 'A list, its 20 books and their owners'
]

interface Verdict { pays: boolean, ways: Record<'direct' | 'batched', { medianMs: number }> }

async function askCommand (browser: Browser, site: Site, title: string, folder: string): Promise<Verdict> {
  const [har, pem] = [join(folder, 'page.har'), join(folder, 'certificate.pem')]
  const context = await browser.newContext({ recordHar: { path: har } })
  const tab = await context.newPage()
  await tab.goto(site.origin)
  await tab.evaluate((run) => player.play(run), { title, way: 'plain' as const, api: site.origin, from: 1 })
  await context.close()

  await writeFile(pem, site.certificate)
  const args = [COMMAND, 'bench', `${site.origin}/multiplex`, har, '--writes', '--json']
  const { stdout } = await promisify(execFile)(process.execPath, args, { env: { NODE_EXTRA_CA_CERTS: pem } })
  return JSON.parse(stdout)
}

export async function checkCommand (browser: Browser): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'multiplex-'))
  const rows: string[][] = []
  for (const protocol of PROTOCOLS) {
    const site = await startSite(protocol)
    for (const title of TITLES) {
      progress(`${protocol}: ${title}`)
      const [plain, client] = await timePage(browser, site, title, ['plain', 'multiplex']) as [Times, Times]
      const { pays, ways } = await askCommand(browser, site, title, folder)
      const [seen, said] = [client.all / plain.all, ways.batched.medianMs / ways.direct.medianMs]
      const difference = Math.round(100 * (said - seen)) / 100
      rows.push([title, protocol, difference.toFixed(2), pays ? 'Worth it' : 'Not worth it'])
      if (pays && seen >= 1) process.exitCode = 1
    }
    await site.stop()
  }
  await rm(folder, { recursive: true })
  const head = ['Page', 'Over', 'The command\'s ratio minus Chromium\'s', 'Its verdict']
  await publish('command', `${machine()}, Chromium ${browser.version()}.\n\n${table(head, rows)}`)
}
