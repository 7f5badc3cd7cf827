// The `fetch` of these apps: plain, or the client with `learn`. `window.spans` notes when calls and requests ran.
import { createMultiplexFetch } from '../../../dist/client.js'
import { learn } from '../../../dist/learn.js'

window.spans = { calls: [], requests: [] }
const noting = (kind, send) => (...args) => {
  const span = { start: performance.now() }
  window.spans[kind].push(span)
  return send(...args).finally(() => { span.end = performance.now() })
}

let send = noting('requests', (...args) => fetch(...args))
if (window.learns) {
  send = createMultiplexFetch({ fetch: send })
  window.learner = learn(send, { storage: window.localStorage })
}
export const get = (url) => noting('calls', send)(url, { headers: { authorization: 'Bearer clerk' } })
