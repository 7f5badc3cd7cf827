// What is called, and what must come back. The server and the load share this file.

export interface Call {
  method: 'GET' | 'POST' | 'PUT'
  path: string
  body?: object
  /** The same call in tRPC's terms. */
  procedure: string
  input: unknown
  /** The JSON of the right answer. */
  expected: string
}

export interface Workload {
  title: string
  needsToken?: boolean
  call: (n: number) => Call
}

export interface Item { id: number, name: string, price: number, inStock: boolean, next: number }
export interface NewItem { name: string, price: number, tags: string[] }

export const JWT_SECRET = 'only for this benchmark'
export const itemOf = (id: number): Item => ({ id, name: `Item ${id}`, price: 19.5, inStock: true, next: id * 3 + 1 })
export const created = ({ name, tags }: NewItem): object => ({ name, tags: tags.length })

const DOCUMENT = { text: 'A line of "text" in a long document.\n'.repeat(2560) }

/** What Chromium sends with a same-origin fetch, and a typical pair of cookies. */
export const BROWSER_HEADERS: Readonly<Record<string, string>> = {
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

export const WORKLOADS = {
  get: {
    title: 'Small GET',
    call: (n) => ({ method: 'GET', path: `/items/${n}`, procedure: 'item', input: n, expected: JSON.stringify(itemOf(n)) })
  },
  post: {
    title: 'JSON POST with validation',
    call (n) {
      const body = { name: `Item ${n}`, price: 19.5, tags: ['new', 'sale'] }
      return { method: 'POST', path: '/items', body, procedure: 'create', input: body, expected: JSON.stringify(created(body)) }
    }
  },
  large: {
    title: '100 KB of JSON each way',
    call: () => ({ method: 'PUT', path: '/document', body: DOCUMENT, procedure: 'save', input: DOCUMENT, expected: JSON.stringify(DOCUMENT) })
  },
  jwt: {
    title: 'Small GET behind JWT auth',
    needsToken: true,
    call: (n) => ({ method: 'GET', path: `/private/${n}`, procedure: 'secret', input: n, expected: JSON.stringify(itemOf(n)) })
  }
} satisfies Record<string, Workload>
