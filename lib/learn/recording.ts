// Notes the reads of one visit, with their responses.
import { MEANINGLESS, type PreloadInit } from '../shared/preload/expected.js'
import { targetOf } from '../shared/http/target.js'
import { hashOf, type Read, type Visit } from './inference/model.js'

const MAX_READS = 200
/** For all bodies of a visit. */
const MAX_BYTES = 4e6
/** These choose a form of the response. Any other header may be a credential. */
const STORED_HEADER = /^(accept|accept-version|range|prefer|cache-control|odata-.*)$/

export class Recording implements Visit {
  readonly reads: Read[] = []
  readonly used = new Map<number, boolean>()
  #bytesLeft = MAX_BYTES

  constructor (readonly url: string, readonly isNavigation: boolean) {}

  /** Gives the read, and what a preload needs to have the same credentials. It resolves when the read has ended. */
  add (request: Request, response: Promise<Response>): { group: number, init: PreloadInit, ended: Promise<void> } {
    const { credentials, cache } = request
    const all = [...request.headers].filter(([name]) => !MEANINGLESS.test(name))
    const shared = all.filter(([name]) => !STORED_HEADER.test(name))
    const group = hashOf(`${[credentials, cache, shared.map(([name]) => name)]}`)
    const headers = Object.fromEntries(all.filter(([name]) => STORED_HEADER.test(name)))
    const url = targetOf(request.url.replace(/#.*/s, ''))
    const read: Read = { url, headers, group, start: performance.now(), end: Infinity, isLearnable: false }

    // A condition holds for one call only, and a token may be repeated in the URL under any name.
    const isPersonal = shared.some(([name, value]) => name.startsWith('if-') || hasToken(url, value))
    const isKept = this.reads.length < MAX_READS && !isPersonal && this.reads.push(read) > 0
    const ended = response.then((got) => isKept ? this.#finish(read, got) : undefined).catch(() => {
      read.end = Math.min(read.end, performance.now())
    })
    return { group, init: { headers: shared, credentials, cache }, ended }
  }

  async #finish (read: Read, response: Response): Promise<void> {
    const { ok, redirected, headers } = response
    read.end = performance.now()
    // What stays fresh comes sooner from the browser's cache.
    read.isLearnable = ok && !redirected && !/(^|[ ,])max-age=0*[1-9]/.test(`${headers.get('cache-control')}`)
    if (ok && /json(;|$)/.test(`${headers.get('content-type')}`)) read.json = await this.#textOf(response.clone())
  }

  /** `undefined` when it is too long. */
  async #textOf (response: Response): Promise<string | undefined> {
    const reader = response.body?.getReader?.()
    if (!reader) return response.text()
    const decoder = new TextDecoder()
    let text = ''
    for (let { value } = await reader.read(); value; { value } = await reader.read()) {
      this.#bytesLeft -= value.length
      if (this.#bytesLeft < 0) return reader.cancel().then(() => undefined)
      text += decoder.decode(value, { stream: true })
    }
    return text
  }
}

function hasToken (url: string, header: string): boolean {
  return /\S{12,}$/.exec(header)?.some((token) => url.includes(token)) === true
}
