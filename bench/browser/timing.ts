// What each page waits for in Chromium: with plain fetch, with the client at its defaults, and with tRPC.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Browser } from 'playwright-core'
import { publish } from '../shared/publish.js'
import { machine, median, progress, table } from '../shared/stats.js'
import { PAGES } from './pages.js'
import type { Times, Way, play } from './player.js'
import { PROTOCOLS, startSite, type Site } from './site.js'

/** The bundle that the site's page loads. */
declare const player: { play: typeof play }

const WARM_UP_ROUNDS = 2
const ROUNDS = 7
const IDS_FOR_A_RUN = 1000

/** The ways take turns. Gives the medians of each. */
export async function timePage (browser: Browser, site: Site, title: string, ways: Way[]): Promise<Times[]> {
  const tab = await browser.newPage()
  await tab.goto(site.origin)
  const api = PAGES[title]?.crossOrigin === undefined ? site.origin : site.otherOrigin
  const samples = ways.map((way) => ({ way, runs: [] as Times[] }))
  let from = 0
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const { way, runs } of samples) {
      from += IDS_FOR_A_RUN
      const times = await tab.evaluate((run) => player.play(run), { title, way, api, from })
      if (round >= 0) runs.push(times)
      await sleep(30)
    }
  }
  await tab.close()
  return samples.map(({ runs }) =>
    ({ half: median(runs.map(({ half }) => half)), all: median(runs.map(({ all }) => all)) }))
}

export async function timePages (browser: Browser): Promise<void> {
  const tables: string[] = []
  for (const protocol of PROTOCOLS) {
    const site = await startSite(protocol)
    const rows: string[][] = []
    for (const title of Object.keys(PAGES)) {
      progress(`${protocol}: ${title}`)
      const [plain, ...others] = await timePage(browser, site, title, ['plain', 'multiplex', 'trpc']) as [Times, Times]
      const against = others.map(({ half, all }) =>
        `${(half / plain.half).toFixed(2)} / ${(all / plain.all).toFixed(2)}`)
      rows.push([title, `${plain.half.toFixed(0)} / ${plain.all.toFixed(0)}`, ...against])
    }
    await site.stop()
    tables.push(table([`Over ${protocol}`, 'Plain `fetch`, ms', 'The client', 'tRPC'], rows))
  }
  await publish('pages', `${machine()}, Chromium ${browser.version()}.\n\n${tables.join('\n\n')}`)
}
