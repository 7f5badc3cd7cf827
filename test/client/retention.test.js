// What an idle client keeps in memory.
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import t from 'tap'
import { serve } from './helpers.js'

setFlagsFromString('--expose-gc')
const collectGarbage = runInNewContext('gc')

const read = (fetch) => [fetch('/text/a'), fetch('/text/b')]
const write = (fetch) => fetch('/echo', { method: 'POST', body: 'a' })
const CASES = {
  'a batch': [{}, read],
  'a batch under an order': [{ order: 'sequential' }, read],
  'a direct call': [{}, (fetch) => [fetch('/text/a')]],
  'reads that follow a write': [{}, async (fetch) => {
    const written = write(fetch)
    // Long enough for the write to be sent, and within the time in which reads wait for it.
    for (let awaits = 0; awaits < 500; awaits++) await undefined
    return [written, ...read(fetch)]
  }]
}

for (const [name, [options, makeCalls]] of Object.entries(CASES)) {
  t.test(`the client lets go of the responses of ${name}`, async (t) => {
    const fetch = (await serve(t)).client(options)
    const watch = async (call) => {
      const response = await call
      await response.text()
      return new WeakRef(response)
    }
    const responses = await (async () => Promise.all((await makeCalls(fetch)).map(watch)))()
    const countKept = async () => {
      await sleep(50)
      collectGarbage()
      return responses.filter((response) => response.deref() !== undefined).length
    }
    // The runtime may hold on to a request for a while. What the client keeps is never freed.
    let kept = await countKept()
    for (let tries = 0; tries < 200 && kept > 0; tries++) kept = await countKept()
    t.equal(kept, 0)
    // This use keeps the client itself alive until here.
    await fetch.flush()
  })
}
