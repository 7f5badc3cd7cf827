// `fastify-multiplex bench`: is batching safe for these calls, and is it worth it?
import { USAGE, readArguments, type Settings } from './arguments.js'
import { Batcher } from './batcher.js'
import { findDifferences } from './compare.js'
import { Connections } from './connections.js'
import { readCalls } from './input/file.js'
import { Problem } from './problem.js'
import { asText, type Report } from './report.js'
import { Secrets } from './secrets.js'
import { timeWays, verdictOn } from './timing.js'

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
    if (settings === 'help') {
      stdout.write(`${USAGE}\n`)
      return 0
    }
    const report = await bench(settings, secrets, progress).finally(() => progress(''))
    stdout.write(`${settings.json ? JSON.stringify(report, null, 2) : asText(report)}\n`)
    return report.differences.length > 0 ? 1 : 0
  } catch (error) {
    stderr.write(`fastify-multiplex: ${secrets.hide(error instanceof Problem ? error.message : String(error))}\n`)
    return 2
  }
}

async function bench (settings: Settings, secrets: Secrets, progress: (text: string) => void): Promise<Report> {
  secrets.noteValues(Object.values(settings.headers))
  progress('Reading the file')
  const { calls, leftOut } = await readCalls(settings)
  for (const call of calls) secrets.noteCall(call)

  const connections = new Connections(settings.url)
  try {
    const batcher = new Batcher(settings.url, calls, connections)
    await batcher.checkEndpoint()
    const { differences, statuses } = await findDifferences(calls, { batcher, connections, secrets, progress })
    const timing = await timeWays(calls, statuses, settings.rounds, { batcher, connections, progress })
    return {
      calls: calls.length,
      batches: batcher.count,
      leftOut,
      statuses: tally(statuses),
      differences,
      rounds: settings.rounds,
      ways: timing.ways,
      changedStatuses: timing.changedStatuses,
      ...verdictOn(timing)
    }
  } finally {
    connections.close()
  }
}

function tally (statuses: readonly number[]): Record<number, number> {
  const counts: Record<number, number> = {}
  for (const status of statuses) counts[status] = (counts[status] ?? 0) + 1
  return counts
}
