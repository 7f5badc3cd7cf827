// The client's tests for pages, in the Firefox at FIREFOX_PATH or Debian's. Playwright drives only its own build.
import puppeteer from 'puppeteer-core'
import t from 'tap'
import { addPageTests } from '../browser/pages.js'

const browser = await puppeteer.launch({
  browser: 'firefox',
  executablePath: process.env.FIREFOX_PATH ?? '/usr/bin/firefox-esr'
})
t.teardown(() => browser.close())
addPageTests(browser, { isFirefox: true })
