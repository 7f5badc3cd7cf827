// `fastify-multiplex bench`: is batching safe for these calls, and is it worth it?
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { USAGE, readArguments } from './arguments.js'
import { bench } from './bench.js'
import { Problem } from './problem.js'
import { asHtml } from './report/html.js'
import { asText } from './report/text.js'
import { Secrets } from './secrets.js'

/** Back to the start of the line, and clear it. */
const NEW_PROGRESS = '\r\x1b[K'

interface Output {
  write: (text: string) => unknown
  isTTY?: boolean
}

/** Returns the exit status. */
export async function main (args: string[], { stdout, stderr }: { stdout: Output, stderr: Output }): Promise<number> {
  const secrets = new Secrets()
  const progress = (text: string): void => {
    if (stderr.isTTY === true) stderr.write(NEW_PROGRESS + text)
  }
  try {
    const settings = readArguments(args)
    if (typeof settings === 'string') {
      stdout.write(`${settings === 'help' ? USAGE : await readVersion()}\n`)
      return 0
    }
    const { report, labels, spans } = await bench(settings, secrets, progress).finally(() => progress(''))
    stdout.write(`${settings.json ? JSON.stringify(report, null, 2) : asText(report)}\n`)
    if (settings.html !== undefined) await writeFile(settings.html, asHtml(report, labels, spans))
    if (report.safe === null) throw new Problem(`Cannot tell whether it is safe. ${report.doubts[0]}`)
    return report.safe ? 0 : 1
  } catch (error) {
    stderr.write(`fastify-multiplex: ${secrets.hide(error instanceof Problem ? error.message : String(error))}\n`)
    return 2
  }
}

async function readVersion (): Promise<string> {
  return JSON.parse(await readFile(join(__dirname, '../../../package.json'), 'utf8')).version
}
