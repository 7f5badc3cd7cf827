// The client shares this file, so it imports nothing.

export const JSON_TYPE = 'application/json; charset=utf-8'
export const TEXT_TYPE = 'text/plain; charset=utf-8'
export const BYTES_TYPE = 'application/octet-stream'
export const FORM_TYPE = 'application/x-www-form-urlencoded'
export const MULTIPART_TYPE = 'multipart/mixed'
export const FRAMES_TYPE = 'application/vnd.multiplex.frames'
/** @fastify/compress leaves an unknown type alone unless it has this ending. */
export const COMPRESSIBLE_FRAMES_TYPE = 'application/vnd.multiplex.frames+octet-stream'
export const NDJSON_TYPE = 'application/x-ndjson'

/** A content type without its parameters, in lower case. */
export function essenceOf (contentType: string): string {
  const end = contentType.indexOf(';')
  return (end === -1 ? contentType : contentType.slice(0, end)).trim().toLowerCase()
}

export function isJsonType (contentType: string): boolean {
  const essence = essenceOf(contentType)
  return essence.endsWith('/json') || essence.endsWith('+json')
}
