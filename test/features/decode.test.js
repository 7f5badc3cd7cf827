import { gzipSync } from 'node:zlib'
import { batch, each, paths } from '../helpers.js'

each('up to five codings are undone, as by fetch, and a body with more stays as it is', async (t, build) => {
  const app = await build()
  app.get('/:count', async ({ params }, reply) => {
    const codings = Array(Number(params.count)).fill('gzip')
    return reply.header('content-encoding', codings.join(', ')).send(codings.reduce((body) => gzipSync(body), 'plain'))
  })
  const [five, six] = await batch(app, paths('/5', '/6'), { headers: { accept: 'application/json;decode=true' } })
  t.strictSame([five.decoded, five.body], [true, 'plain'])
  t.strictSame([six.decoded, six.bodyEncoding], [undefined, 'base64'])
})
