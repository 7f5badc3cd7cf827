// What the differential tests against Chromium share. SEED and RUNS try other cases, and more of them.
import { readFile } from 'node:fs/promises'
import multiplex from 'fastify-multiplex'
import tap from 'tap'
import { makeCertificate } from '../../dist/bench/shared/certificate.js'
import { launchChromium } from '../../dist/bench/shared/chromium.js'
import { bareApp, listen } from '../helpers.js'

export const sampling = (runs) => ({
  seed: Number(process.env.SEED ?? 20261221),
  numRuns: Number(process.env.RUNS ?? runs)
})

// Every name leads to loopback.
export const browser = await launchChromium('--host-resolver-rules=MAP *.test 127.0.0.1')
tap.teardown(() => browser.close())
const pem = makeCertificate()

/** An app that answers under any name. `/page` is a page where `window.create` is createMultiplexFetch. */
export async function startSite (t, scheme, addRoutes) {
  const app = bareApp(t, scheme === 'https' ? { https: { key: pem, cert: pem } } : {})
  await app.register(multiplex)
  const client = await readFile(new URL('../../dist/client.js', import.meta.url))
  const script = 'import { createMultiplexFetch } from "/client.js"; window.create = createMultiplexFetch'
  app.get('/page', async (_request, reply) =>
    reply.type('text/html').send(`<link rel="icon" href="data:,"><script type="module">${script}</script>`)
  )
  app.get('/client.js', async (_request, reply) => reply.type('text/javascript').send(client))
  await addRoutes(app)
  const { port } = new URL(await listen(app))
  return (hostname) => `${scheme}://${hostname}:${port}`
}
