// Paths or URLs, one on each line.
import type { HeaderList } from '../call.js'
import { Problem } from '../problem.js'
import type { Entry } from './entry.js'

/** A method may come first, and a spreadsheet may have put the rest in quotes. */
const LINE = /^(?:([a-z]+)\s+)?("?)((?:\/|https?:\/\/).*)\2$/is

export function readList (text: string, base: URL, headers: HeaderList): Entry[] {
  return text.split(/\r\n|\r|\n/).flatMap((raw, index) => {
    const line = raw.trim()
    if (line === '' || line.startsWith('#')) return []
    const [, method = 'GET', , path] = LINE.exec(line) ?? []
    if (path === undefined || !URL.canParse(path, base.href)) {
      throw new Problem(`Line ${index + 1} of the file is neither a path that starts with "/" nor a URL`)
    }
    return { method: method.toUpperCase(), url: new URL(path, base), headers: { accept: '*/*', ...headers } }
  })
}
