// Prints what a batch of calls gives under happy-dom, whose fetch classes and streams are its own.
import { GlobalRegistrator } from '@happy-dom/global-registrator'
import { createMultiplexFetch } from '../../../dist/client.js'

GlobalRegistrator.register({ url: process.argv[2] })
const send = createMultiplexFetch()
const calls = [
  send('/text/a'),
  send('/echo', { method: 'POST', body: 'b', headers: { 'content-type': 'text/plain' } }),
  send('/redirect/302?to=/text/c'),
  send('/status/204')
]
const [a, echo, c, empty] = await Promise.all(calls)
process.stdout.write(
  JSON.stringify([await a.clone().text(), await a.text(), (await echo.json()).text, await c.text(), empty.status])
)
await GlobalRegistrator.unregister()
