// What a format is: a way to write batches and their responses. It knows nothing of how they run.
import type { IncomingHttpHeaders } from 'node:http'
import type { TSchema } from '@sinclair/typebox'
import type { OnError, Order } from '../../../types/wire.js'
import type { CodedError } from '../../shared/batch/errors.js'
import type { Part, Piece } from './parts.js'
import type { SubRequest } from '../../shared/batch/sub-request.js'
import type { LinkCounter } from './links.js'

/** All that one batch route speaks. */
export interface Dialect {
  /** The route's schema on this server, for API docs. */
  schemaFor: (maxRequests: number, canTransact: boolean) =>
  { summary: string, description: string, body: TSchema, querystring: TSchema, response: object }
  /** By the media type of the batch. */
  readonly formats: ReadonlyMap<string, Format>
  /** Headers that its sub-requests may set, beside the usual ones. */
  readonly moreHeaders: readonly string[]
  /** Headers for every response of the route, refusals included. */
  replyHeaders?: (request: IncomingHttpHeaders) => Record<string, string>
  /** The body for a refused batch, where the dialect has a shape of its own for it. */
  encodeError?: (error: CodedError) => string
}

/** Each method throws a MultiplexError for a batch that it refuses. */
export interface Format {
  parse: (bytes: Buffer, contentType: string, maxRequests: number) => Parsed
  /** Takes the body as the hooks in `routeOptions` left it. */
  check: (body: unknown, maxRequests: number) => void
  /** Takes a body that has passed `check`. */
  decode: (body: unknown, envelope: Envelope) => Batch
}

export interface Parsed {
  /** Plain values, for the app's hooks to read. */
  readonly body: unknown
  /** Gives that body back the digits that parsing lost. */
  readonly withDigits: (body: unknown) => unknown
}

/** What a format may know of the request that brought a batch, and of the server. */
export interface Envelope {
  readonly headers: IncomingHttpHeaders
  readonly query: unknown
  readonly host: string
  /** Where the client posted it. */
  readonly path: string
  /** Whether a response that is not text would reach the client whole. */
  readonly carriesBytes: boolean
  readonly canTransact: boolean
  readonly maySet: (header: string) => boolean
  readonly links: LinkCounter
}

/** What our own client adds to a batch, in parameters of `accept`. */
export interface ClientPreferences {
  /** Whether each `set-cookie` line of the response names the calls that set it. */
  readonly tagsCookies?: boolean
  /** Whether the server undoes a `content-encoding` that the client could not. */
  readonly decodesBodies?: boolean
  /** Whether small results may be sent before large ones. */
  readonly smallFirst?: boolean
  /** Whether this is a preload: results are wanted at once, each element of a `forEach` by itself. */
  readonly isPreload?: boolean
  /** The `credentials` setting with which a page has sent the batch. */
  readonly credentials?: string
}

export interface Batch {
  readonly subs: SubRequest[]
  readonly order: Order | undefined
  readonly onError: OnError
  /** A dependency has succeeded when its status is below this. */
  readonly successBelow: number
  /** How its results are written. */
  readonly form: WholeReply | StreamedReply
  readonly client?: ClientPreferences
}

export interface WholeReply {
  readonly type: string
  /** Called when every sub-request has its result. A generator makes text, piece by piece. */
  encode: (subs: readonly SubRequest[], totalDuration: number) => Buffer | Part[] | Generator<string>
  /** The form that it may take instead, when some results are ready long before the others. */
  readonly early?: StreamedReply
}

export interface StreamedReply {
  readonly type: string
  /** Whether it is for the app or a proxy to compress, as a whole response is. */
  readonly isCompressible: boolean
  encodeResults: (subs: readonly SubRequest[]) => Generator<Piece>
  encodeEnd: (totalDuration: number) => string
}
