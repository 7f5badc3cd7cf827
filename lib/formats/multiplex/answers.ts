// The forms that the answer can take, and the choice between them.
import { entriesOf, trimValue } from '../../model/header-values.js'
import { FRAMES_TYPE, JSON_TYPE, NDJSON_TYPE, WHOLE_FRAMES_TYPE } from '../../model/media-types.js'
import { toBuffer } from '../../model/parts.js'
import type { SubRequest } from '../../model/sub-request.js'
import type { Batch, Envelope, StreamedAnswer, WholeAnswer } from '../format.js'
import { encodeFrames } from './frames.js'
import { toWireResult } from './results.js'

const NDJSON: StreamedAnswer = {
  type: NDJSON_TYPE,
  encodeResult: (sub) => `${JSON.stringify({ index: sub.index, ...toWireResult(sub) })}\n`,
  encodeEnd: endMark
}

const STREAMED_FRAMES: StreamedAnswer = {
  type: FRAMES_TYPE,
  encodeResult: (sub) => toBuffer(encodeFrames([sub])),
  encodeEnd: endMark
}

/** One entry of an `accept` header. */
interface Wish {
  readonly quality: number
  readonly parameters: readonly string[]
}

const UNWANTED: Wish = { quality: 0, parameters: [] }

/** Most batches of a server come with the same header. */
let last: { accept?: string, wishes: ReadonlyMap<string, Wish> } = { wishes: new Map() }

/** JSON, unless the client names another form and likes it no less. */
export function answerFor (
  subs: readonly SubRequest[], { headers, carriesBytes }: Envelope
): Pick<Batch, 'answer' | 'tagsCookies'> {
  if (headers.accept !== last.accept) last = { accept: headers.accept, wishes: readAccept(headers.accept) }
  const { wishes } = last
  const json = wishes.get('application/json') ?? UNWANTED
  const lines = wishes.get(NDJSON_TYPE) ?? UNWANTED
  const frames = wishes.get(FRAMES_TYPE) ?? wishes.get(WHOLE_FRAMES_TYPE) ?? UNWANTED
  const other = Math.max(json.quality, lines.quality)

  let answer: Batch['answer'] = { type: JSON_TYPE, encode: () => JSON.stringify(subs.map(toWireResult)) }
  if (frames.quality > 0 && frames.quality >= other && (carriesBytes || other === 0)) {
    answer = frames.parameters.includes('stream=true') ? STREAMED_FRAMES : wholeFrames(subs)
  } else if (lines.quality > 0 && lines.quality >= json.quality) {
    answer = NDJSON
  }
  return { answer, tagsCookies: frames.parameters.includes('cookies=tagged') }
}

function wholeFrames (subs: readonly SubRequest[]): WholeAnswer {
  return { type: WHOLE_FRAMES_TYPE, encode: (totalDuration) => encodeFrames(subs, endMark(totalDuration)) }
}

function endMark (totalDuration: number): string {
  return `{"totalDuration":${totalDuration}}\n`
}

function readAccept (accept: string | undefined): Map<string, Wish> {
  const wishes = new Map<string, Wish>()
  for (const entry of entriesOf(accept?.toLowerCase())) {
    const [type = '', ...parameters] = entry.split(';').map(trimValue)
    const weight = parameters.find((parameter) => parameter.startsWith('q='))
    wishes.set(type, { quality: weight === undefined ? 1 : Number(weight.slice('q='.length)) || 0, parameters })
  }
  return wishes
}
