import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { main } from '../../dist/lib/cli/main.js'

/** Makes a function that saves a file and runs the command on it. With `--json`, `report` is what it printed. */
export function commandFor (t, url) {
  const file = join(t.testdir(), 'calls')
  return async (content, ...args) => {
    writeFileSync(file, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content))
    const outcome = await run(['bench', url, file, '--rounds', '1', ...args])
    return {
      ...outcome,
      report: args.includes('--json') && outcome.stdout !== '' ? JSON.parse(outcome.stdout) : undefined
    }
  }
}

export async function run (args, isTTY) {
  const printed = { stdout: '', stderr: '' }
  const into = (name) => ({
    isTTY,
    write: (text) => {
      printed[name] += text
    }
  })
  const status = await main(args, { stdout: into('stdout'), stderr: into('stderr') })
  return { status, ...printed }
}

/** Holds for exit status 2 with one line, and nothing else. */
export function refuses (t, { status, stdout, stderr }, message) {
  t.match(
    { status, stdout, stderr, lines: stderr.split('\n').length },
    { status: 2, stdout: /^$/, stderr: message, lines: 2 },
    `${message}`
  )
}
