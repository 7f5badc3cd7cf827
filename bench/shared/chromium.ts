import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium, type Browser } from 'playwright-core'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome']
const QUIET = [
  '--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic', '--no-first-run'
]
/** For the certificates of our own servers on loopback. */
const TRUSTING = '--ignore-certificate-errors'

/** Starts the Chromium that CHROMIUM_PATH names, or the one on PATH. */
export async function launchChromium (...args: string[]): Promise<Browser> {
  const onPath = (process.env.PATH ?? '').split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)))
  const executablePath = process.env.CHROMIUM_PATH ?? onPath.find((file) => existsSync(file))
  if (executablePath === undefined) throw new Error('Chromium was not found. Install it, or set CHROMIUM_PATH')
  return await chromium.launch({ executablePath, args: [...QUIET, TRUSTING, ...args] })
}
