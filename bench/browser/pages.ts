// The pages that are timed. They run in the browser, against whichever way of calling they are given.

export interface Book { id: number, owner: string }

export interface Library {
  /** `ms` makes the route take that long. */
  book: (id: number, ms?: number) => Promise<Book>
  save: (id: number, ms: number) => Promise<Book>
  list: (from: number, count: number) => Promise<{ items: Book[] }>
  reader: (name: string) => Promise<unknown>
  /** Only the client has it. It preloads a list, its books and their owners. */
  preload?: (from: number, count: number) => void
}

export interface Page {
  /** Each run has ids of its own, starting at `from`, so that nothing comes from a cache. */
  readonly load: (library: Library, from: number) => Promise<unknown>
  /** For a page whose API is on another origin, the headers of its calls. */
  readonly crossOrigin?: Record<string, string>
}

const each = (count: number, call: (n: number) => Promise<unknown>): Promise<unknown> =>
  Promise.all(Array.from({ length: count }, (_, n) => call(n)))
const after = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms))

/** Keeps the main thread busy in the very next task, as a framework's scheduler does. */
function render (ms: number): Promise<void> {
  const channel = new MessageChannel()
  channel.port2.postMessage('render')
  return new Promise((resolve) => {
    channel.port1.onmessage = () => {
      const end = performance.now() + ms
      while (performance.now() < end) continue
      resolve()
    }
  })
}

async function waterfall ({ list, book, reader }: Library, from: number): Promise<unknown> {
  const { items } = await list(from, 20)
  return await Promise.all(items.map(async ({ id }) => reader((await book(id)).owner)))
}

export const PAGES: Record<string, Page> = {
  'One call': { load: ({ book }, from) => book(from) },
  'Four calls, one after another': {
    async load ({ book }, from) {
      for (let n = 0; n < 4; n++) await book(from + n)
    }
  },
  'Two calls, then a render of 100 ms': {
    load: ({ book }, from) => Promise.all([book(from), book(from + 1), render(100)])
  },
  'A read of 600 ms among 20': { load: ({ book }, from) => each(20, (n) => book(from + n, n === 3 ? 600 : 0)) },
  'A write of 400 ms among 10 reads': {
    load: ({ book, save }, from) => Promise.all([save(from, 400), each(10, (n) => book(from + n))])
  },
  'A read of 600 ms among 8 long lists': {
    load: ({ book, list }, from) => Promise.all([book(from, 600), each(8, (n) => list(from + n, 300))])
  },
  '30 calls, 3 ms apart': { load: ({ book }, from) => each(30, (n) => after(3 * n).then(() => book(from + n))) },
  '30 calls of 300 ms, 3 ms apart': {
    load: ({ book }, from) => each(30, (n) => after(3 * n).then(() => book(from + n, 300)))
  },
  '50 calls': { load: ({ book }, from) => each(50, (n) => book(from + n)) },
  'A list, its 20 books and their owners': { load: waterfall },
  'The same, with `preload`': {
    load (library, from) {
      library.preload?.(from, 20)
      return waterfall(library, from)
    }
  },
  '4 calls to another origin': { load: ({ book }, from) => each(4, (n) => book(from + n)), crossOrigin: {} },
  '20 calls with a token, to another origin': {
    load: ({ book }, from) => each(20, (n) => book(from + n)),
    crossOrigin: { authorization: 'Bearer token' }
  }
}
