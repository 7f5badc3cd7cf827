// What each way puts on the wire, and how its response is checked. A batch is recorded from its library's real client,
// whose values are checked once. The load then repeats that request, and each response must be as recorded.
import { deepStrictEqual } from 'node:assert'
import type { Call } from './api.js'
import { clientFor } from './clients.js'
import type { Way } from './ways.js'

export type HeaderList = Readonly<Record<string, string>>

export interface Exchange {
  method: string
  path: string
  headers: HeaderList
  body: string | undefined
  /** Throws unless the response is right. The body has a character for each byte. */
  check: (status: number, body: string) => void
}

/** What Chromium sends with a same-origin fetch, and a typical pair of cookies. */
const BROWSER_HEADERS: HeaderList = {
  'sec-ch-ua-platform': '"Linux"',
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24"',
  'sec-ch-ua-mobile': '?0',
  accept: '*/*',
  'sec-fetch-site': 'same-origin',
  'sec-fetch-mode': 'cors',
  'sec-fetch-dest': 'empty',
  referer: 'http://127.0.0.1/dashboard',
  'accept-encoding': 'gzip, deflate, br, zstd',
  'accept-language': 'en-GB,en;q=0.9',
  cookie: 'sid=3f9c1e7ab2d84c6f90e1a5b7c3d2f4e8; theme=dark'
}
const TIMINGS = /"(timeInMillis|totalDuration)":\d+/g

/** Results may be listed in the order in which they end, each with its number. */
function inAnyOrder (text: string): string {
  if (text.startsWith('["resolve",')) return text.split('\n').sort().join()
  if (text.startsWith('{"index":')) return text.replace(/\{\}\n$/, '').split(/(?=\{"index":)/).sort().join()
  if (text.startsWith('[{"index":')) return text.slice(1, -1).split(/,(?=\{"index":)/).sort().join()
  return text
}

function expecting (status: number, body: string, tidy = (text: string) => text): Exchange['check'] {
  const expected = tidy(body)
  return (gotStatus, gotBody) => {
    const got = tidy(gotBody)
    if (gotStatus !== status || (got !== expected && inAnyOrder(got) !== inAnyOrder(expected))) {
      throw new Error(`Wrong response: ${gotStatus} ${gotBody.slice(0, 300)}`)
    }
  }
}

export function directly ({ method, path, body, expected }: Call, more: HeaderList = {}): Exchange {
  const headers = { ...BROWSER_HEADERS, ...more, ...body !== undefined && { 'content-type': 'application/json' } }
  return { method, path, headers, body, check: expecting(200, expected) }
}

/** `act` must make its client, which must send one request. Its values must be the `expected` JSON texts. */
export async function record (
  act: () => Promise<unknown[]>, expected: readonly string[], more: HeaderList = {}
): Promise<Exchange> {
  const exchanges: Exchange[] = []
  const { fetch } = globalThis
  globalThis.fetch = async (input, init) => {
    const request = new Request(input, init)
    const { method, url } = request
    const { pathname, search } = new URL(url)
    const own = { ...Object.fromEntries(request.headers), ...more }
    const body = await request.text() || undefined
    const response = await fetch(url, { method, headers: own, body })
    const recorded = Buffer.from(await response.clone().arrayBuffer()).toString('latin1')
    const check = expecting(response.status, recorded, (text) => text.replace(TIMINGS, ''))
    exchanges.push({ method, path: pathname + search, headers: { ...BROWSER_HEADERS, ...own }, body, check })
    return response
  }
  try {
    deepStrictEqual((await act()).map((value) => JSON.stringify(value)), expected)
  } finally {
    globalThis.fetch = fetch
  }
  const [only] = exchanges
  if (only === undefined || exchanges.length > 1) throw new Error(`The client sent ${exchanges.length} requests`)
  return only
}

export function batched (way: Way, origin: string, calls: readonly Call[], more?: HeaderList): Promise<Exchange> {
  return record(() => Promise.all(calls.map(clientFor(way, origin))), calls.map((call) => call.expected), more)
}
