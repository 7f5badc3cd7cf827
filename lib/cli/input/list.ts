// Paths or URLs, one on each line.
import { METHODS } from 'node:http'
import type { HeaderList } from '../call.js'
import { Problem } from '../problem.js'
import type { InputEntry } from './entry.js'

/** A method may come first, a spreadsheet may have put the path in quotes, and a log may add the protocol. */
const LINE = /^(?:([a-z]+)\s+)?("?)((?:\/|https?:\/\/)[^\s"\\]*)\2(?:\s+HTTP\/[\d.]+)?(?:\s+#.*)?$/i
/** Outside quotes, these are more likely the next column than a part of the path. */
const NEXT_COLUMN = /^[^?]*[,;|]|[,;|']$/

export function readList (text: string, base: string, headers: HeaderList): InputEntry[] {
  return text.split(/\r\n|\r|\n/).flatMap((raw, index) => {
    const line = raw.trim()
    if (line === '' || line.startsWith('#')) return []
    const [, word = 'GET', quote, path] = LINE.exec(line) ?? []
    const method = word.toUpperCase()
    const isPlain = path !== undefined && METHODS.includes(method) && (quote !== '' || !NEXT_COLUMN.test(path))
    if (!isPlain || !URL.canParse(path, base)) {
      const form = 'Write a space as %20, and put a path with a comma in quotes'
      throw new Problem(`Line ${index + 1} of the file is neither a path that starts with "/" nor a URL. ${form}`)
    }
    return { method, url: new URL(path, base), headers: { accept: '*/*', ...headers } }
  })
}
