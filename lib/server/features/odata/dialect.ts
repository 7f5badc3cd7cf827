// The OData batch route. Section numbers in this folder are those of OData 4.01 Part 1: Protocol.
import { Type } from '../../formats/typebox.js'
import { MULTIPART_TYPE } from '../../../shared/http/media-types.js'
import type { Dialect } from '../../formats/format.js'
import { QuerySchema, listOf, refusalSchemas } from '../../formats/schemas.js'
import { replyVersion, odataError } from './envelope.js'
import { SDK_HEADERS } from './headers.js'
import { jsonFormat } from './json.js'
import { multipartFormat } from './multipart.js'
import { ODataRequestSchema, ODataResponseSchema } from './schemas.js'

const responses = Type.Array(ODataResponseSchema)

export const odataDialect: Dialect = {
  schemaFor: (maxRequests, canTransact) => ({
    summary: 'Run an OData batch',
    description: 'Each request gets the response that it would get alone. ' +
      `"Prefer: continue-on-error=false" stops at the first failure. The route also takes ${MULTIPART_TYPE}.`,
    querystring: QuerySchema,
    body: Type.Object({ requests: listOf(ODataRequestSchema, maxRequests, canTransact) }, {
      description: 'The requests',
      examples: [{ requests: [{ id: '1', method: 'GET', url: 'dogs/1' }] }]
    }),
    response: {
      200: Type.Object({ responses }, { description: 'One response for each request, in request order' }),
      ...refusalSchemas(Type.Object({ code: Type.String(), message: Type.String() }))
    }
  }),
  formats: new Map([['application/json', jsonFormat], [MULTIPART_TYPE, multipartFormat]]),
  moreHeaders: SDK_HEADERS,
  replyHeaders: (request) => ({ 'odata-version': replyVersion(request) }),
  encodeError: odataError
}
