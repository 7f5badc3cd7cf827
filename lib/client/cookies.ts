// Outside a browser, gives each call the `set-cookie` lines that it would have got alone.
import { COOKIE_TAG, ORDER_HEADER } from '../shared/http/header-names.js'
import { hasType } from './media-type.js'

export class BatchCookies {
  /** Each has a tag that names the calls that set it. */
  readonly #tagged: Array<{ line: string, labels: string[] }> = []
  /** What a gateway has set on the batch, and would have set on each call. */
  readonly #forAll: string[]

  constructor (response: Response) {
    const { headers } = response
    const untagged: string[] = []
    for (const text of headers.getSetCookie?.() ?? []) {
      const [line = '', tag] = text.split(COOKIE_TAG)
      if (tag === undefined) untagged.push(line)
      else this.#tagged.push({ line, labels: tag.split(/[+;]/) })
    }
    // From a server that may not have tagged them, any line could be that of another user's call.
    const tagsAll = headers.has(ORDER_HEADER) && hasType(response, /frames/)
    // What a call has set is newer than what the batch got under the same name.
    const setByCalls = new Set(this.#tagged.map(({ line }) => nameOf(line)))
    this.#forAll = tagsAll || setByCalls.size > 0 ? untagged.filter((line) => !setByCalls.has(nameOf(line))) : []
  }

  /** `places` are those of further lines among the tagged ones. */
  linesFor (label: string, places: number[] = []): string[] {
    const own = this.#tagged.filter(({ labels }, place) => places.includes(place) || labels.includes(label))
    return [...own.map(({ line }) => line), ...this.#forAll]
  }
}

function nameOf (line: string): string {
  return line.replace(/=.*/, '').trim()
}
