// The benchmarks that run in Chromium. Name some to run only those.
import { launchChromium } from '../shared/chromium.js'
import { checkCommand } from './command.js'
import { takePicture } from './example.js'
import { timeScreens } from './screens.js'
import { timePages } from './timing.js'

const BENCHMARKS = { pages: timePages, screens: timeScreens, command: checkCommand, picture: takePicture }

const named = Object.entries(BENCHMARKS).filter(([name]) => process.argv.includes(name))
setTimeout(() => { throw new Error('The benchmark was stopped after 30 minutes') }, 30 * 60_000).unref()
const browser = await launchChromium()
try {
  for (const [, run] of named.length > 0 ? named : Object.entries(BENCHMARKS)) await run(browser)
} finally {
  await browser.close()
}
