import type { Static, TNull, TObject, TOptional, TSchema, TUnion, TUnsafe } from '@sinclair/typebox'
import { NEVER_IN_A_RESULT, STATUS_OF } from '../../shared/batch/errors.js'
import { Type } from './typebox.js'

export const ORDERS = ['parallel', 'sequential', 'writes-before-reads'] as const

/** `null` in an optional field means absent. */
export function optional<Schema extends TSchema> (
  schema: Schema, description: string
): TOptional<TUnion<[Schema, TNull]>> {
  return Type.Optional(Type.Union([schema, Type.Null()], { description }))
}

/** Type.Record matches keys by a pattern, and leaves a key with a line break unchecked. */
export function mapOf<Value extends TSchema> (
  values: Value, description?: string
): TUnsafe<Record<string, Static<Value>>> {
  return Type.Unsafe(Type.Object({}, { additionalProperties: values, description }))
}

/** These are repeated in results and messages, so their length has a limit. */
export const METHOD_LENGTH = { maxLength: 32 }
export const NAME_LENGTH = { maxLength: 2000 }

const oneOf = (values: readonly string[], description: string): TSchema =>
  // API docs read `enum`, which TypeBox's compiler does not check, so the pattern says the same.
  Type.String({ enum: values, pattern: `^(${values.join('|')})$`, description })
const flag = (description: string): TSchema => Type.Optional(Type.Boolean({ description }))
const scalars = [Type.String(), Type.Number(), Type.Boolean()]
const status = Type.Integer({ minimum: 100, maximum: 999 })
const queryValue = Type.Union([...scalars, Type.Array(Type.Union(scalars))])
const refOptions = Type.Object({
  unique: flag('Keeps the first of each value of a list'),
  join: Type.Optional(Type.String({ maxLength: 100, description: 'Makes one string of a list, with this separator' })),
  as: Type.Optional(Type.Literal('json', { description: 'Writes the value as JSON text' }))
}, { additionalProperties: false })

export const SubRequestSchema = Type.Object({
  path: Type.String({ description: 'Path and query from the server\'s root' }),
  method: optional(Type.String(METHOD_LENGTH), 'Any method the app supports, in any letter case. Default GET'),
  queryParams: optional(mapOf(queryValue), 'Appended to the query of the path'),
  headers: optional(mapOf(Type.String()), 'Set on top of the headers inherited from the batch'),
  body: Type.Optional(Type.Unknown({ description: 'A string is sent byte for byte, any other value as JSON' })),
  bodyEncoding: optional(Type.Literal('base64'), 'Says that the body holds bytes'),
  id: optional(Type.String({ ...NAME_LENGTH, pattern: '^[^#]*$' }), 'Unique in the batch. Echoed in the result'),
  dependsOn: optional(Type.Array(Type.String()), 'Ids and group names that must succeed first'),
  refs: optional(mapOf(Type.String()), 'Maps a target such as /params/id to a source such as order#/body/id'),
  refOptions: optional(mapOf(refOptions), 'Maps a target of refs to the way in which its value is written'),
  atomicityGroup: optional(Type.String(NAME_LENGTH), 'Adjacent sub-requests with one name run in one transaction'),
  forEach: optional(Type.String(), 'A list such as list#/body/items. It runs for each element, which refs call #'),
  distinct: optional(Type.Boolean(), 'On a forEach of reads, runs identical calls once'),
  okStatus: optional(Type.Array(status, { maxItems: 900 }), 'Statuses from the app that count as a success'),
  omitBody: optional(Type.Boolean(), 'Leaves the body out of a result that has succeeded')
}, { additionalProperties: false })

export const QuerySchema = Type.Object({
  order: Type.Optional(oneOf(ORDERS, 'When the sub-requests run. Default: the server\'s policy')),
  onError: Type.Optional(oneOf(['continue', 'stop'], 'With stop, nothing starts after a failure'))
})

/** The items of a batch as this server accepts them. A limit that depends on the request is not shown. */
export function listOf (item: TObject, maxRequests: number, canTransact: boolean): TSchema {
  const fields = Object.entries(item.properties).filter(([name]) => canTransact || name !== 'atomicityGroup')
  const accepted = { ...item, properties: Object.fromEntries(fields) }
  return Type.Array(accepted, maxRequests === Infinity ? {} : { maxItems: maxRequests })
}

export const ErrorCodeSchema = Type.Optional(Type.String({
  description: 'Present when the plugin made this result instead of the route',
  enum: Object.keys(STATUS_OF)
    .filter((kind) => NEVER_IN_A_RESULT.every((other) => other !== kind))
    .map((kind) => `FST_MULTIPLEX_${kind}`)
}))

const CallResultSchema = Type.Object({
  id: Type.Optional(Type.String({ description: 'The id of the sub-request' })),
  requestMethod: Type.String({ description: 'In upper case' }),
  requestPath: Type.String({ description: 'The path as sent, with references filled in' }),
  statusCode: Type.String({ description: 'The HTTP status, as a string' }),
  body: Type.String({ description: 'The body as the route wrote it' }),
  bodyEncoding: Type.Optional(Type.Literal('base64', { description: 'Present when the body is not UTF-8' })),
  headers: mapOf(Type.String(), 'The response headers, with lower-case names'),
  timeInMillis: Type.Integer({ description: 'Time taken, without the wait for its turn' }),
  error: ErrorCodeSchema,
  unrouted: flag('On a 404 for which the router had no route'),
  cookieLines: Type.Optional(Type.Array(Type.Integer(), { description: 'Its tagged cookies that do not name it' })),
  decoded: flag('The server has undone the content-encoding of its body'),
  bodyOmitted: flag('The sub-request has omitBody, and succeeded'),
  cookiesDropped: flag('Its cookies could not go into the headers of the response')
})

export const ResultSchema = Type.Object({
  ...CallResultSchema.properties,
  results: Type.Optional(Type.Array(CallResultSchema, { description: 'For a forEach, the result of each element' }))
})

/** The responses to a batch that is refused whole, where `error` has the given schema. */
export function refusalSchemas (error: TSchema): Record<number, TObject> {
  const refusal = (description: string): TObject =>
    Type.Object({ statusCode: Type.Integer(), code: Type.String(), error, message: Type.String() }, { description })
  return {
    400: refusal('FST_MULTIPLEX_INVALID_BATCH: the batch is malformed. Nothing ran'),
    413: refusal('FST_MULTIPLEX_BATCH_TOO_LARGE or FST_ERR_CTP_BODY_TOO_LARGE: too many calls or bytes. Nothing ran'),
    415: refusal('FST_ERR_CTP_INVALID_MEDIA_TYPE: the batch has another content type. Nothing ran'),
    503: refusal('FST_MULTIPLEX_BUSY: the server is full. Nothing ran, so try again later')
  }
}
