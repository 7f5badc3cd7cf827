// The built client file in Chromium.
import t from 'tap'
import { launchChromium } from '../../dist/bench/shared/chromium.js'
import { buildApp as buildExample } from '../../dist/example/app.js'
import { listen } from '../helpers.js'
import { addPageTests } from './pages.js'

const browser = await launchChromium()
t.teardown(() => browser.close())
addPageTests(browser)

t.test("the example's page draws its waterfalls, and its control sets the delay", async (t) => {
  const app = await buildExample()
  const page = await browser.newPage()
  t.teardown(async () => {
    await page.close()
    await app.close()
  })
  await page.goto(await listen(app))
  await page.locator('#preloaded .verdict', { hasText: 'sooner' }).waitFor()
  t.strictSame(await page.locator('.requests').allInnerTexts(), [
    '50 HTTP requests',
    '1 HTTP request',
    '41 HTTP requests',
    '1 HTTP request',
    '41 HTTP requests',
    '1 HTTP request'
  ])
  t.match(await page.locator('pre').allInnerTexts(), [
    /Promise\.all/,
    /chain\(fetch/,
    /Promise\.all/,
    /preload\(fetch/
  ])
  t.equal(await page.locator('.row').count(), 264)
  await page.fill('#delay', '20')
  const [request] = await Promise.all([page.waitForRequest('**/multiplex'), page.click('button')])
  t.strictSame(
    [request.postDataJSON().length, request.postDataJSON()[0].path, await page.innerText('output')],
    [50, '/slow?ms=20&n=0', '20 ms']
  )
})

t.test("on the example's page, the second click is one round trip", async (t) => {
  const app = await buildExample()
  const page = await browser.newPage()
  t.teardown(async () => {
    await page.close()
    await app.close()
  })
  await page.goto(await listen(app))
  await page.locator('#preloaded .verdict', { hasText: 'sooner' }).waitFor()
  for (const line of [1, 2]) {
    await page.click('#learned button')
    await page.waitForSelector(`#learned li:nth-child(${line})`)
  }
  t.match(await page.locator('#learned li').allInnerTexts(), [
    /Book 3, of reader3: 3 round trips/,
    /Book 4, of reader4: 1 round trip,/
  ])
})
