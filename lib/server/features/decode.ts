// Undoes a `content-encoding` that a client's `fetch` undoes alone, but that its scripts cannot.
import { Readable, pipeline, type Transform } from 'node:stream'
import * as zlib from 'node:zlib'
import { entriesOf } from '../../shared/http/header-values.js'
import type { Result } from '../../shared/batch/result.js'
import type { ResponseBudget } from '../dispatch/response-budget.js'
import type { Done } from '../dispatch/call.js'
import { Collector } from '../dispatch/collector.js'
import type { Interceptor } from '../dispatch/interceptor.js'
import type { BatchContext } from './context.js'

/** Every `DecompressionStream` knows these, so they stay small on the way. */
const FOR_THE_CLIENT = ['gzip', 'deflate']
/** The most that Node's own `fetch` takes. */
const MAX_CODINGS = 5

const DECODERS = new Map<string, (() => Transform) | undefined>([
  ['gzip', zlib.createGunzip],
  ['x-gzip', zlib.createGunzip],
  ['deflate', zlib.createInflate],
  ['br', zlib.createBrotliDecompress],
  // From Node 22.15.
  ['zstd', (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress]
])

export function decodeBodies ({ batch, caller: { batch: { budget } } }: BatchContext): Interceptor | undefined {
  if (batch.client?.decodesBodies !== true) return undefined
  return { send: (call, done, next) => next(call, (result) => decodeBody(result, budget, done)) }
}

/** A body that is damaged, or would not fit the budget, stays as it is. */
function decodeBody (result: Result, budget: ResponseBudget, done: Done): void {
  const header = result.headers['content-encoding']
  if (header === undefined || FOR_THE_CLIENT.includes(header) || result.length === 0) return done(result)
  const decoders = entriesOf(header.toLowerCase()).reverse().map((coding) => DECODERS.get(coding))
  const areKnown = decoders.every((create) => create !== undefined)
  if (!areKnown || decoders.length === 0 || decoders.length > MAX_CODINGS) return done(result)

  const steps = decoders.map((create) => create())
  const output = steps.at(-1) as Transform
  const decoded = new Collector(budget, { tooLarge: () => output.destroy(new RangeError('The body is too large')) })
  output.on('data', (chunk: Buffer) => decoded.add(chunk))
  output.on('error', () => {
    decoded.discard()
    done(result)
  })
  output.on('end', () => {
    const body = decoded.finish('') as Buffer
    budget.giveBack(result.length)
    done({ ...result, body, length: body.length, cost: result.cost - result.length + body.length, decoded: true })
  })
  // An error of any step reaches the last.
  pipeline([Readable.from([result.body]), ...steps], () => {})
}
