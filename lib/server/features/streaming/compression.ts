// Early results are compressed wherever the whole response would have been. A compression plugin decides that in a
// hook on the route, but its stream holds bytes back until it has many. So where it has chosen to compress, its
// stream is replaced by one that passes each chunk on at once. For that hook, see
// https://github.com/fastify/fastify-compress/blob/v9.2.1/index.js
import { finished, type Readable, type Transform } from 'node:stream'
import { constants, createBrotliCompress, createDeflate, createGzip } from 'node:zlib'
import type { FastifyReply } from 'fastify'
import { entriesOf } from '../../../shared/http/header-values.js'

const FLUSHING = { flush: constants.Z_SYNC_FLUSH }
/** Brotli's defaults are for files: they are slow, and take several megabytes for each stream. */
const QUICK_BROTLI = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 }

const COMPRESSORS = new Map<string, () => Transform>([
  ['gzip', () => createGzip(FLUSHING)],
  ['br', () => createBrotliCompress({ flush: constants.BROTLI_OPERATION_FLUSH, params: QUICK_BROTLI })],
  ['deflate', () => createDeflate(FLUSHING)]
])

/** `plain` is what the plugin's hook was given, and `compressed` what it made of that. */
export function compressWithoutDelay (reply: FastifyReply, plain: Readable, compressed: Readable): Readable {
  const chosen = reply.getHeader('content-encoding')
  if (chosen === undefined || plain.readableDidRead) return compressed
  // In place of a coding that we lack, the client gets another that it takes.
  const accepted = entriesOf(reply.request.headers['accept-encoding'])
  for (const coding of [String(chosen), ...accepted]) {
    const createCompressor = COMPRESSORS.get(coding)
    if (createCompressor === undefined) continue
    plain.unpipe()
    // It ends with `plain`, and nobody needs what it then writes.
    compressed.resume()
    reply.header('content-encoding', coding)
    return join(plain, createCompressor())
  }
  return compressed
}

/** Not `pipeline`, whose many listeners, beside those of the app's own pipelines, make Node warn of a leak. */
function join (plain: Readable, compressor: Transform): Readable {
  finished(plain, { writable: false }, (error) => error && compressor.destroy(error))
  return plain.pipe(compressor).once('close', () => plain.destroy())
}
