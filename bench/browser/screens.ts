// What `learn` gains on screens whose calls other people's libraries make.
import { existsSync } from 'node:fs'
import type { Browser, Page } from 'playwright-core'
import { publish } from '../shared/publish.js'
import { machine, median, progress, table } from '../shared/stats.js'
import { SLUGS, openShop, type Shop } from './shop.js'

interface Span { start: number, end?: number }
/** What the app notes of itself. */
declare const spans: Record<'calls' | 'requests', Span[]>

interface Measured { trips: number, milliseconds: number, handled: number, shown: string }
type Visits = Array<{ plain: Measured, learning: Measured }>

/** A screen is over when no call has been made for this long. */
const SETTLED_MS = 400
const thrice = (url: string): string[] => [url, url, url]
const ORDERS = ['/orders/41', '/orders/107', '/orders/66']
const ADMIN = [thrice('/orders'), ORDERS, ['/products/25', '/products/18', '/products/33'], thrice('/cities'),
  thrice('/reviews')]
const ROUTER = [thrice('/orders'), ORDERS, SLUGS.map((slug) => `/product/${slug}`)]
const APPS = [
  { title: 'react-admin, simple-rest', app: 'simpleRest', screens: ADMIN },
  { title: 'react-admin, json-server', app: 'jsonServer', screens: ADMIN },
  { title: 'React Router', app: 'router', screens: ROUTER }
]

/** The longest chain of requests in which each starts after the one before has ended. */
function roundTrips (requests: Span[]): number {
  const depths: number[] = []
  for (const { start } of requests) {
    depths.push(1 + Math.max(0, ...depths.filter((_, place) => Number(requests[place]?.end) <= start)))
  }
  return Math.max(...depths)
}

async function measure (tab: Page, shop: Shop, go: () => Promise<unknown>): Promise<Measured> {
  shop.handled = 0
  await go()
  await tab.waitForFunction((wait) =>
    spans.calls.length > 0 && spans.calls.every(({ end = Infinity }) => performance.now() - end > wait), SETTLED_MS)
  const { calls, requests } = await tab.evaluate(() =>
    ({ calls: spans.calls.splice(0), requests: spans.requests.splice(0) }))
  const milliseconds = Math.max(...calls.map(({ end }) => Number(end))) - Number(calls[0]?.start)
  return { trips: roundTrips(requests), milliseconds, handled: shop.handled, shown: await tab.innerText('main') }
}

/** Three visits, each to a new record or to changed data, in one tab with plain fetch and one with `learn`. */
async function visitThrice (browser: Browser, app: string, urls: string[], byLink: boolean): Promise<Visits> {
  const shop = await openShop(app, ['/', ...new Set(urls)])
  const start = app === 'router' ? shop.origin : `${shop.origin}/#`
  const [plainTab, learningTab] = [await browser.newPage(), await browser.newPage()]
  await learningTab.addInitScript('learns = true')
  async function visit (tab: Page, url: string): Promise<Measured> {
    const measured = await measure(tab, shop, () => byLink ? tab.click(`[data-to="${url}"]`) : tab.goto(start + url))
    await (byLink ? tab.click('[data-to="/"]') : tab.goto('about:blank'))
    return measured
  }
  if (byLink) await Promise.all([plainTab, learningTab].map((tab) => tab.goto(`${start}/`)))

  const visits: Visits = []
  for (const url of urls) {
    shop.change()
    const [plain, learning] = [await visit(plainTab, url), await visit(learningTab, url)]
    if (plain.shown !== learning.shown) throw new Error(`${url} shows something else with learn`)
    visits.push({ plain, learning })
  }
  await Promise.all([plainTab.close(), learningTab.close()])
  await shop.stop()
  return visits
}

/** The screens of one app on one visit. */
function summary (screens: Visits): string {
  const trips = screens.map(({ learning }) => learning.trips)
  const time = median(screens.map(({ plain, learning }) => learning.milliseconds / plain.milliseconds))
  const wasted = screens.reduce((sum, { plain, learning }) => sum + Math.max(learning.handled - plain.handled, 0), 0)
  return `${trips.join(' ')}; ${time.toFixed(2)}; ${wasted}`
}

export async function timeScreens (browser: Browser): Promise<void> {
  if (!existsSync(new URL('../../../test/neighbours/node_modules/ra-core', import.meta.url))) {
    throw new Error('The screens need their libraries. Run "npm ci --prefix test/neighbours"')
  }
  const rows: string[][] = []
  for (const { title, app, screens } of APPS) {
    for (const byLink of [false, true]) {
      const name = `${title}, ${byLink ? 'navigation' : 'page load'}`
      progress(name)
      const all: Visits[] = []
      for (const urls of screens) all.push(await visitThrice(browser, app, urls, byLink))
      const [first = [], second = [], third = []] = [0, 1, 2].map((n) => all.flatMap((visits) => visits[n] ?? []))
      const calls = third.reduce((sum, { plain }) => sum + plain.handled, 0)
      const trips = third.map(({ plain }) => plain.trips).join(' ')
      rows.push([name, `${trips}; ${calls} calls`, ...[first, second, third].map(summary)])
    }
  }
  const head = ['App', 'Plain `fetch`, third visit', 'First visit', 'Second visit', 'Third visit']
  await publish('screens', `${machine()}, Chromium ${browser.version()}.\n\n${table(head, rows)}`)
}
