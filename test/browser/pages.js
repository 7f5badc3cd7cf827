// What the built client does in a page of any browser.
import { readFile } from 'node:fs/promises'
import cookie from '@fastify/cookie'
import t from 'tap'
import { BATCH, serve } from '../client/helpers.js'
import { addSequenceRoutes, compareSequences, play, sampleSequences } from '../client/sequences.js'
import { gate, until } from '../helpers.js'

/** `browser` is Playwright's or Puppeteer's. */
export function addPageTests (browser, { isFirefox = false } = {}) {
  /** A page where `window.create` is createMultiplexFetch. */
  async function open (t, addRoutes) {
    const served = await serve(t, {}, async (app) => {
      await app.register(cookie)
      app.get('/app/', async (_request, reply) => reply.type('text/html').send('<link rel="icon" href="data:,">'))
      app.get('/client.js', async (_request, reply) =>
        reply.type('text/javascript').send(await readFile(new URL('../../dist/client.js', import.meta.url)))
      )
      addRoutes?.(app)
    })
    const page = await browser.newPage()
    t.teardown(() => page.isClosed() || page.close())
    await page.goto(`${served.origin}/app/`)
    await page.evaluate(async (file) => {
      window.create = (await import(file)).createMultiplexFetch
    }, '/client.js')
    served.wire.length = 0
    return { page, ...served }
  }

  t.test("calls give what the browser's own fetch gives", async (t) => {
    const { page, wire } = await open(t, (app) => app.get('/app/relative', async () => 'relative'))
    const run = (batched) =>
      page.evaluate(async (batched) => {
        const send = batched ? window.create({ windowMs: 200 }) : window.fetch
        const post = (body) => ({ method: 'POST', body })
        const calls = [
          ['relative'],
          ['/text/é'],
          ['/bytes'],
          ['/stream'],
          ['/missing'],
          ['/status/204'],
          ['/status/304'],
          ['/text/a', { method: 'HEAD' }],
          ['/packed/gzip'],
          ['/echo', post('text')],
          ['/echo', post(new URLSearchParams({ a: 'é' }))],
          [new Request('/echo', post(new Blob([new Uint8Array([255, 0])], { type: 'image/png' })))],
          ['/redirect/303?to=/text/moved', post('x')],
          ['/redirect/307?to=/echo', post('again')],
          ['/redirect/302?to=/', { redirect: 'error' }],
          ['/redirect/302?to=/', { redirect: 'manual' }],
          ['/excluded', post('body')]
        ]
        return await Promise.all(
          calls.map((args) =>
            send(...args).then(
              async (response) => {
                const { status, url, redirected, type } = response
                const body = url.endsWith('/echo')
                  ? (await response.json()).base64
                  : [...new Uint8Array(await response.arrayBuffer())]
                return { status, url, redirected, type, body, contentType: response.headers.get('content-type') }
              },
              (error) => error.name
            )
          )
        )
      }, batched)
    const batched = await run(true)
    t.strictSame(wire.toSorted(), [
      'GET /missing',
      'GET /redirect/302?to=/',
      'GET /text/moved',
      'POST /echo',
      'POST /excluded',
      BATCH
    ])
    t.strictSame(batched, await run(false))
  })

  t.test(
    "a body is read as the browser's own fetch reads it, and a waterfall is one request for each level",
    async (t) => {
      const { page, wire } = await open(t, (app) =>
        app.get('/hex/:hex', async ({ params }) => Buffer.from(params.hex, 'hex'))
      )
      const run = (batched) =>
        page.evaluate(async (batched) => {
          const send = batched ? window.create() : window.fetch
          // Chromium's own fetch starts a syntax error with this only if the whole body came before json() was called.
          const describe = ({ name, message }) => `${name} ${message.replace(/^Failed to execute 'json'.*?: /, '')}`
          const outcome = (read) => (async () => read())().catch(describe)
          const uses = [
            (r) => r.json(),
            (r) => r.text(),
            async (r) => [
              r.text() && r.bodyUsed,
              r.body.locked,
              await outcome(() => r.text()),
              await outcome(() => r.clone())
            ],
            async (r) => [await r.clone().text(), r.bodyUsed, await r.text()],
            (r) => r.body.getReader() && r.text(),
            (r) => r.arrayBuffer().then(() => r.text())
          ]
          const bodies = ['7b7d', 'efbbbf31', 'efbbbfefbbbf31', '22ff22', '7b', 'fffe3100', '-']
          return JSON.stringify(
            await Promise.all(
              bodies.flatMap((hex) =>
                uses.map((use) => send(`/hex/${hex}`).then((response) => outcome(() => use(response))))
              )
            )
          )
        }, batched)
      t.strictSame(JSON.parse(await run(true)), JSON.parse(await run(false)))

      wire.length = 0
      await page.evaluate(async () => {
        const send = window.create({ stream: false })
        const get = async (hex) => (await send(`/hex/${hex}`)).json()
        await Promise.all([1, 2, 3, 4].map(async (n) => get(30 + (await get(30 + (await get(30 + n)))))))
      })
      t.strictSame(wire, [BATCH, BATCH, BATCH])
    }
  )

  t.test('a form with a file arrives whole', async (t) => {
    const { page, wire } = await open(t)
    const [echo] = await page.evaluate(async () => {
      const [send, body] = [window.create({ windowMs: 200 }), new FormData()]
      body.set('file', new File([new Uint8Array([0, 255])], 'a.bin'))
      return await Promise.all(
        [send('/echo', { method: 'POST', body }), send('/echo')].map(async (call) => (await call).json())
      )
    })
    const form = await new Response(Buffer.from(echo.base64, 'base64'), { headers: echo.headers }).formData()
    t.strictSame([Buffer.from(await form.get('file').arrayBuffer()), wire], [Buffer.from([0, 255]), [BATCH]])
  })

  t.test(
    'a streamed body in a Request holds no other call up',
    { skip: isFirefox && 'This browser has no such bodies' },
    async (t) => {
      const { page } = await open(t)
      t.strictSame(
        await page.evaluate(async () => {
          const direct = []
          const send = window.create({
            fetch: (input, init) => (input instanceof Request ? direct.push(input.url) : window.fetch(input, init))
          })
          send(
            new Request('/echo', {
              method: 'POST',
              body: new ReadableStream(),
              duplex: 'half',
              headers: { 'content-type': 'text/plain' }
            })
          )
          const answers = Promise.all([send('/text/a'), send('/text/b')]).then((responses) => responses.length)
          return [
            await Promise.race([answers, new Promise((resolve) => setTimeout(resolve, 5000, 'held up'))]),
            direct.length
          ]
        }),
        [2, 1]
      )
    }
  )

  t.test('an HttpOnly login cookie works within the batch and after it, and scripts never see it', async (t) => {
    const { page, wire } = await open(t, (app) => {
      app.post('/login', async (_request, reply) =>
        reply.setCookie('sid', 'secret', { httpOnly: true, path: '/' }).send('in')
      )
      app.post('/logout', async (_request, reply) => reply.clearCookie('sid').send('out'))
      app.get('/me', async (request, reply) => reply.code(request.cookies.sid === 'secret' ? 200 : 401).send())
    })
    t.strictSame(
      await page.evaluate(async () => {
        const send = window.create({ order: 'sequential' })
        const [before, login, after] = await Promise.all([
          send('/me'),
          send('/login', { method: 'POST' }),
          send('/me')
        ])
        const visible = document.cookie + [...login.headers].join() + (await login.text())
        const omitted = await Promise.all([send('/me', { credentials: 'omit' }), send('/me', { credentials: 'omit' })])
        const direct = await window.fetch('/me')
        await Promise.all([send('/logout', { method: 'POST' }), send('/me')])
        return [
          before.status,
          after.status,
          visible.includes('secret'),
          omitted[0].status,
          direct.status,
          (await window.fetch('/me')).status
        ]
      }),
      [401, 200, false, 401, 200, 401]
    )
    t.equal(wire.filter((line) => line.startsWith(BATCH)).length, 3)
  })

  t.test('streamed calls resolve one by one, and one can be aborted alone', async (t) => {
    const release = gate()
    const { page } = await open(t, (app) => {
      app.get('/slow', async () => {
        await release
        return 'slow'
      })
      app.get('/release', async () => {
        release.open()
        return 'released'
      })
    })
    t.strictSame(
      await page.evaluate(async () => {
        const [send, controller] = [window.create({ stream: true }), new AbortController()]
        const [slow, aborted, fast] = [
          send('/slow'),
          send('/slow', { signal: controller.signal }).catch((error) => error.name),
          send('/text/fast')
        ]
        const first = await (await fast).text()
        controller.abort()
        const second = await aborted
        await window.fetch('/release')
        return [first, second, await (await slow).text()]
      }),
      ['fast', 'AbortError', 'slow']
    )
  })

  t.test(
    "sequences of calls give the same answers and the same server state as the browser's own fetch",
    async (t) => {
      let stateOf
      const { page, origin, batches } = await open(t, (app) => {
        stateOf = addSequenceRoutes(app)
      })
      await page.evaluate(`window.play = ${play}; 0`)
      const playWith = (settings, order) =>
        page.evaluate(
          ([settings, order]) =>
            window.play({
              ...settings,
              send: order ? window.create({ order, windowMs: 0 }) : (...args) => window.fetch(...args)
            }),
          [JSON.parse(JSON.stringify(settings)), order]
        )
      await compareSequences(t, {
        origin,
        stateOf,
        playWith,
        sequences: sampleSequences(isFirefox ? 30 : 120, { keepsCookies: true })
      })
      t.ok(batches.length > (isFirefox ? 50 : 200), `${batches.length} batches`)
    }
  )

  t.test('writes that are queued when the page is left or closed arrive', async (t) => {
    const ways = [(page) => page.goto('about:blank'), (page) => page.close({ runBeforeUnload: true })]
    // Not every write arrives each time from a tab that Firefox closes.
    for (const leave of isFirefox ? ways.slice(0, 1) : ways) {
      const saved = []
      const { page } = await open(t, (app) => app.post('/save', async ({ body }) => saved.push(body)))
      await page.evaluate(() => {
        const send = window.create({ windowMs: 600_000 })
        for (const body of ['a', 'b']) send('/save', { method: 'POST', body })
        send(new Request('/save', { method: 'POST', body: 'c', headers: { authorization: 'alone' } }))
        window.addEventListener('pagehide', () => send('/save', { method: 'POST', body: 'd' }))
      })
      await leave(page)
      await until(() => saved.length === 4)
      t.strictSame(saved.sort(), ['a', 'b', 'c', 'd'])
    }
  })

  t.test("Clear-Site-Data from a call clears the site's data", async (t) => {
    const { page, wire } = await open(t, (app) =>
      app.post('/logout', async (_request, reply) => reply.header('clear-site-data', '"storage"').send())
    )
    await page.evaluate(async () => {
      const send = window.create()
      window.localStorage.token = 'secret'
      await Promise.all([send('/logout', { method: 'POST' }), send('/text/a')])
    })
    await page.waitForFunction(() => window.localStorage.token === undefined)
    t.strictSame(wire, [BATCH])
  })

  t.test('a page that polls gets each body once, and leaves what is fresh to the browser', async (t) => {
    const bodies = []
    const { page } = await open(t, (app) =>
      app.get('/poll/:control', async ({ params, headers }, reply) => {
        reply.headers({ etag: '"1"', 'cache-control': params.control })
        if (headers['if-none-match'] === '"1"') return reply.code(304).send()
        return `${bodies.push(params.control) > 0}`
      })
    )
    t.strictSame(
      await page.evaluate(async () => {
        const [send, seen] = [window.create(), new Set()]
        for (let round = 0; round < 5; round++) {
          for (const response of await Promise.all(
            ['no-cache', 'max-age=0', 'max-age=60'].map((control) => send(`/poll/${control}`))
          )) { seen.add(`${response.status} ${await response.text()}`) }
        }
        return [...seen]
      }),
      ['200 true']
    )
    t.strictSame(bodies.sort(), ['max-age=0', 'max-age=60', 'max-age=60', 'no-cache'])
  })
}
