// Makes calls of each kind in whichever runtime this is, and prints what came back.
import { chain } from '../../../dist/chain.js'
import { createMultiplexFetch } from '../../../dist/client.js'

const [origin, way] = process.argv.slice(2)
const client = createMultiplexFetch({ endpoint: `${origin}/multiplex`, stream: way === 'streamed' })
const send = way === 'plain' ? fetch : client
const json = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"é":1}' }
const calls = [
  [`${origin}/text/é`],
  [`${origin}/bytes`],
  [`${origin}/status/204`],
  [`${origin}/packed/gzip`],
  [`${origin}/cookie`, { method: 'POST' }],
  [`${origin}/echo`, json],
  [new Request(`${origin}/echo`, json)],
  [new URL(`${origin}/echo`), { method: 'PUT', body: new Blob([Uint8Array.of(255)], { type: 'image/png' }) }],
  [`${origin}/echo`, { method: 'POST', body: 'untyped' }],
  [`${origin}/redirect/307?to=/echo`, json],
  [`${origin}/excluded`, { method: 'POST', body: 'a' }],
  [`${origin}/text/a`, { signal: AbortSignal.abort() }]
]
const answers = await Promise.all(
  calls.map((args) =>
    send(...args).then(
      async (response) => {
        const { status, url, redirected, headers } = response
        const body = url.endsWith('/echo')
          ? (await response.json()).base64
          : [...new Uint8Array(await response.arrayBuffer())]
        return { status, url, redirected, body, cookies: headers.getSetCookie() }
      },
      (error) => error.name
    )
  )
)

const chained = await chain(client, (call) =>
  call('GET', '/text/{text}', { params: { text: call('GET', '/text/a').body } })
)
console.log(JSON.stringify([answers, await chained.text()]))
