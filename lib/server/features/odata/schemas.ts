import type { Static } from '@sinclair/typebox'
import { Type } from '../../formats/typebox.js'
import { ErrorCodeSchema, METHOD_LENGTH, NAME_LENGTH, mapOf, optional } from '../../formats/schemas.js'

export const ODataRequestSchema = Type.Object({
  id: Type.String({ ...NAME_LENGTH, description: 'Unique among the ids and group names of the batch' }),
  method: Type.String({ ...METHOD_LENGTH, description: 'In any letter case' }),
  url: Type.String({ description: 'A URL on this host, a path, or $<id> and a path from that request\'s entity' }),
  headers: optional(mapOf(Type.String()), 'Set on top of the headers inherited from the batch'),
  body: Type.Optional(Type.Unknown({ description: 'JSON inline, text as a string, all else as base64url' })),
  dependsOn: optional(Type.Array(Type.String()), 'Ids and group names that must get a 2xx first'),
  atomicityGroup: optional(Type.String(NAME_LENGTH), 'Adjacent requests with the same name run in one transaction')
}, { additionalProperties: false })

/** What each field must be, in the words of an error. */
export const REQUEST_FIELDS = {
  id: 'a string',
  method: 'a string',
  url: 'a string',
  headers: 'an object of strings',
  body: 'a JSON value',
  dependsOn: 'an array of ids and group names',
  atomicityGroup: 'a string'
}

/** A part of a multipart batch. Its id is its Content-ID, which goes into a header line of the response. */
export const MultipartRequestSchema = Type.Object({
  ...ODataRequestSchema.properties,
  id: Type.Optional(Type.String({ ...NAME_LENGTH, pattern: '^[\\t\\x20-\\x7e\\x80-\\xff]*$' }))
}, { additionalProperties: false })

export type ODataRequest = Static<typeof ODataRequestSchema>
export type MultipartRequest = Static<typeof MultipartRequestSchema>

export const ODataResponseSchema = Type.Object({
  id: Type.String({ description: 'The id of the request' }),
  atomicityGroup: Type.Optional(Type.String({ description: 'The group of the request' })),
  status: Type.Integer({ description: 'The HTTP status' }),
  headers: mapOf(Type.String(), 'The response headers'),
  body: Type.Optional(Type.Unknown({ description: 'JSON inline, text as a string, all else as base64url' })),
  timeInMillis: Type.Integer({ description: 'Time taken, without the wait for its turn' }),
  error: ErrorCodeSchema
})
