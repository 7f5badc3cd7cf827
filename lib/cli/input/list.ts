// Paths or URLs, one on each line.
import { METHODS } from 'node:http'
import type { HeaderList } from '../call.js'
import { Problem } from '../problem.js'
import type { InputEntry } from './entry.js'

/** A method may come first, a spreadsheet may have put the path in quotes, and a log may add the protocol. */
const LINE = /^(?:([a-z]+)\s+)?("?)((?:\/|https?:\/\/)[^\s\\]*)\2(?:\s+HTTP\/[\d.]+)?(?:\s+#.*)?$/i
/** At the end, and outside quotes, these are more likely left over from a table than a part of the path. */
const NEXT_COLUMN = /[,;|]$/
/** A browser's "Copy all URLs" has these too. */
const NOT_HTTP = /^(?:[a-z]+\s+)?"?(?:(?!https?:)[a-z][\w+.-]*:\/\/|data:|blob:|about:)/i

export function readList (text: string, base: string, headers: HeaderList): InputEntry[] {
  return text.split(/\r\n|\r|\n/).flatMap((raw, index): InputEntry | [] => {
    const line = raw.trim()
    if (line === '' || line.startsWith('#')) return []
    if (NOT_HTTP.test(line)) return { leftOut: 'whose URL is not HTTP' }
    const [, word = 'GET', quote, path] = LINE.exec(line) ?? []
    const method = word.toUpperCase()
    const isPlain = path !== undefined && METHODS.includes(method) && (quote !== '' || !NEXT_COLUMN.test(path))
    if (!isPlain || !URL.canParse(path, base)) {
      const form = 'Write a space as %20, and put a path that ends in a comma in quotes'
      throw new Problem(`Line ${index + 1} of the file is neither a path that starts with "/" nor a URL. ${form}`)
    }
    return { method, url: new URL(path, base), headers: { accept: '*/*', ...headers } }
  })
}
