import { parseArgs } from 'node:util'
import { NOT_IN_VALUES, TOKEN } from '../model/header-values.js'
import { Problem } from './problem.js'

const DEFAULT_ROUNDS = 10
const SYNOPSIS = 'fastify-multiplex bench <batch URL> <file> ' +
  '[--header \'name: value\']... [--rounds N] [--writes] [--json]'

export const USAGE = `Usage: ${SYNOPSIS}

Sends the calls in the file directly and batched, compares the answers, and times both.

  <file>     A HAR that a browser saved, a batch in the wire format, or paths or URLs, one on each line
  --header   A header for every call, such as a token
  --rounds   How often each way is timed. The default is ${DEFAULT_ROUNDS}
  --writes   Also sends the calls that change data, many times each
  --json     Prints the report as JSON

Exit status: 0 when the answers agree, 1 when some differ, 2 for bad usage, a bad file or no server.`

export interface Settings {
  readonly url: URL
  readonly file: string
  /** With lower-case names. */
  readonly headers: Readonly<Record<string, string>>
  readonly rounds: number
  readonly writes: boolean
  readonly json: boolean
}

const OPTIONS = {
  header: { type: 'string', multiple: true, short: 'H' },
  rounds: { type: 'string', default: String(DEFAULT_ROUNDS) },
  writes: { type: 'boolean', default: false },
  json: { type: 'boolean', default: false },
  help: { type: 'boolean', short: 'h' }
} as const

/** No message repeats an argument, because any of them may be a credential. */
export function readArguments (args: string[]): Settings | 'help' {
  const { values: { header = [], rounds, writes, json, help }, positionals } = parse(args)
  if (help === true) return 'help'
  const [command, url, file, ...more] = positionals
  if (command !== 'bench' || url === undefined || file === undefined || more.length > 0) {
    throw new Problem(`Usage: ${SYNOPSIS}`)
  }
  if (!/^[1-9]\d*$/.test(rounds)) throw new Problem('--rounds must be a whole number, 1 or more')
  const headers = Object.fromEntries(header.map(toHeader))
  return { url: toUrl(url), file, headers, rounds: Number(rounds), writes, json }
}

function parse (args: string[]): ReturnType<typeof parseArgs<{ options: typeof OPTIONS, allowPositionals: true }>> {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true })
  } catch {
    throw new Problem(`An option is unknown or lacks its value. Usage: ${SYNOPSIS}`)
  }
}

function toUrl (text: string): URL {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) {
    throw new Problem('The batch URL must be a full URL, such as http://127.0.0.1:3000/multiplex')
  }
  const url = new URL(text)
  if (url.username + url.password !== '') throw new Problem('The batch URL holds a user name. Use --header instead')
  return url
}

function toHeader (line: string): [string, string] {
  const colon = line.indexOf(':')
  const name = line.slice(0, Math.max(colon, 0)).trim().toLowerCase()
  const value = line.slice(colon + 1).trim()
  if (!TOKEN.test(name) || NOT_IN_VALUES.test(value)) throw new Problem('--header must have the form \'name: value\'')
  return [name, value]
}
