// The forms that the response can take, and the choice between them.
import type { SubRequest } from '../../../shared/batch/sub-request.js'
import { entriesOf, trimValue } from '../../../shared/http/header-values.js'
import { COMPRESSIBLE_FRAMES_TYPE, FRAMES_TYPE, JSON_TYPE, NDJSON_TYPE } from '../../../shared/http/media-types.js'
import { arrayPieces, slicesOf, type Piece } from '../parts.js'
import type { Batch, Envelope, StreamedReply, WholeReply } from '../format.js'
import { encodeFrames } from './frames.js'
import { resultPieces } from './results.js'

const JSON_ARRAY: WholeReply = { type: JSON_TYPE, encode: (subs) => arrayPieces(subs, resultPieces) }

const NDJSON: StreamedReply = {
  type: NDJSON_TYPE,
  isCompressible: false,
  * encodeResults (subs) {
    for (const sub of subs) {
      yield * resultPieces(sub, sub.index)
      yield '\n'
    }
  },
  encodeEnd: endMark
}

const STREAMED_FRAMES: StreamedReply =
  { type: FRAMES_TYPE, isCompressible: false, encodeResults: framePieces, encodeEnd: endMark }
const EARLY_FRAMES: StreamedReply = { ...STREAMED_FRAMES, type: COMPRESSIBLE_FRAMES_TYPE, isCompressible: true }
const PRELOAD_FRAMES: StreamedReply =
  { ...EARLY_FRAMES, encodeResults: (subs) => framePieces(subs, { elementsApart: true }) }

const WHOLE_FRAMES: WholeReply = {
  type: COMPRESSIBLE_FRAMES_TYPE,
  encode: (subs, totalDuration) => encodeFrames(subs, endMark(totalDuration))
}
const WHOLE_OR_EARLY_FRAMES: WholeReply = { ...WHOLE_FRAMES, early: EARLY_FRAMES }

/** One entry of an `accept` header. */
interface MediaRange {
  readonly quality: number
  readonly parameters: readonly string[]
}

const CREDENTIALS = ['omit', 'same-origin', 'include']
const UNWANTED: MediaRange = { quality: 0, parameters: [] }

type Choice = Pick<Batch, 'form' | 'client'>

/** Most batches come with the `accept` of the one before. Reading it once saves 3% of the CPU for two calls. */
let last: { accept: string | undefined, carriesBytes: boolean, choice: Choice } | undefined

export function formFor ({ headers: { accept }, carriesBytes }: Envelope): Choice {
  if (last?.carriesBytes !== carriesBytes || last.accept !== accept) {
    last = { accept, carriesBytes, choice: choose(accept, carriesBytes) }
  }
  return last.choice
}

/** JSON, unless the client names another form and likes it no less. */
function choose (accept: string | undefined, carriesBytes: boolean): Choice {
  const ranges = readAccept(accept)
  const json = ranges.get('application/json') ?? ranges.get('application/*') ?? ranges.get('*/*') ?? UNWANTED
  const lines = ranges.get(NDJSON_TYPE) ?? UNWANTED
  const frames = ranges.get(FRAMES_TYPE) ?? ranges.get(COMPRESSIBLE_FRAMES_TYPE) ?? UNWANTED
  const other = Math.max(json.quality, lines.quality)
  const asksFor = (parameter: string): boolean => (frames === UNWANTED ? json : frames).parameters.includes(parameter)

  let form: Batch['form'] = JSON_ARRAY
  let smallFirst = false
  let isPreload = false
  if (frames.quality > 0 && frames.quality >= other && (carriesBytes || other === 0)) {
    smallFirst = asksFor('early=true')
    isPreload = asksFor('preload=true')
    if (isPreload) form = { ...WHOLE_FRAMES, early: PRELOAD_FRAMES }
    else if (asksFor('stream=true')) form = smallFirst ? EARLY_FRAMES : STREAMED_FRAMES
    else form = smallFirst ? WHOLE_OR_EARLY_FRAMES : WHOLE_FRAMES
  } else if (lines.quality > 0 && lines.quality >= json.quality) {
    form = NDJSON
  }
  const credentials = CREDENTIALS.find((mode) => asksFor(`cookies=${mode}`))
  const [tagsCookies, decodesBodies] = [asksFor('cookies=tagged'), asksFor('decode=true')]
  return { form, client: { smallFirst, isPreload, tagsCookies, decodesBodies, credentials } }
}

function * framePieces (subs: readonly SubRequest[], options?: { elementsApart: boolean }): Generator<Piece> {
  for (const { body } of encodeFrames(subs, '', options)) yield * slicesOf(body)
}

function endMark (totalDuration: number): string {
  return `{"totalDuration":${totalDuration}}\n`
}

function readAccept (accept: string | undefined): Map<string, MediaRange> {
  const ranges = new Map<string, MediaRange>()
  for (const entry of entriesOf(accept?.toLowerCase())) {
    const [type = '', ...parameters] = entry.split(';').map(trimValue)
    const weight = parameters.find((parameter) => parameter.startsWith('q='))
    ranges.set(type, { quality: weight === undefined ? 1 : Number(weight.slice('q='.length)) || 0, parameters })
  }
  return ranges
}
