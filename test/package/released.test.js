// Each release against today's build: its client, its server, the examples in its docs, and its type tests.
import { execFileSync, spawnSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import multiplex from 'fastify-multiplex'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import t from 'tap'
import { addEcho, bareApp, listen } from '../helpers.js'
import { root } from '../recipes.js'

/** The commits that were released. */
const RELEASES = ['d219378', '4fde106', 'cf6c052']

const env = { PATH: process.env.PATH, HOME: process.env.HOME }
const here = (name) => fileURLToPath(new URL(name, root))

function checkOut (t, commit) {
  const cwd = mkdtempSync(join(tmpdir(), 'multiplex-released-'))
  t.teardown(() => rmSync(cwd, { recursive: true }))
  execFileSync('tar', ['-x'], {
    cwd,
    input: execFileSync('git', ['archive', commit], { cwd: root, maxBuffer: 2 ** 26 })
  })
  symlinkSync(here('node_modules'), join(cwd, 'node_modules'))
  return cwd
}

async function build (t, commit) {
  const cwd = checkOut(t, commit)
  // Older builds minify with terser, which only makes the files smaller.
  const script = join(cwd, '.build.js')
  const withoutTerser = (text) =>
    text.replace(/import \{ minify \}.*/, 'const minify = async (code) => ({ code, map: "" })')
  if (commit !== RELEASES.at(-1)) writeFileSync(script, withoutTerser(readFileSync(script, 'utf8')))
  execFileSync('npm', ['run', 'build'], { cwd, env })
  writeFileSync(
    join(cwd, 'both.js'),
    "export { default as multiplex } from 'fastify-multiplex'\nexport * from 'fastify-multiplex/client'"
  )
  return await import(join(cwd, 'both.js'))
}

/** The files of a release, in which the package's name leads to today's build. */
function withTodaysBuild (t, commit) {
  const cwd = checkOut(t, commit)
  for (const name of ['dist', 'package.json']) cpSync(here(name), join(cwd, name), { recursive: true })
  // The first release asked for exactly `Response`. Since 4fde106 it is a subtype, which takes nothing from a program.
  const types = join(cwd, 'test/types/client.tst.ts')
  writeFileSync(types, readFileSync(types, 'utf8').replaceAll(/toBe(?=<Promise<\[?Response[,[])/g, 'toBeAssignableTo'))
  return (...args) => {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, {
      cwd,
      env: { ...env, ...ONLY_EXAMPLES },
      encoding: 'utf8'
    })
    return { status, output: stdout + stderr }
  }
}
/** The other tests of the docs compare a page with the code of its own day. */
const ONLY_EXAMPLES = { TAP_GREP: '/options page|every link/', TAP_INVERT: '1' }

const CALLS = [
  ['/text/é'],
  ['/text/a', { method: 'HEAD' }],
  ['/text/a', { cache: 'no-store' }],
  ['/text/b', { cache: 'no-store' }],
  ['/bytes'],
  ['/packed'],
  ['/long'],
  ['/slow'],
  ['/missing'],
  ['/moved'],
  ['/excluded'],
  ['/echo', { method: 'POST', body: 'text' }],
  ['/echo', { method: 'PUT', body: new Blob([Uint8Array.of(0, 255)], { type: 'image/png' }) }]
]

async function describe (call) {
  const response = await call
  const bytes = Buffer.from(await response.arrayBuffer())
  const body = response.url.endsWith('/echo') ? JSON.parse(bytes).base64 : bytes.toString('base64')
  return [response.status, response.url, response.headers.get('content-type'), body]
}

async function compare (t, plugin, create) {
  for (const dispatch of ['inject', 'routing']) {
    const app = await bareApp(t).register(compress).register(plugin, { dispatch, maxRequests: 6 })
    let batched = 0
    app.addHook('onRequest', async (request) => {
      if (request.multiplex) batched++
    })
    addEcho(app)
    app
      .get('/text/:text', async ({ params }) => params.text)
      .get('/bytes', async () => Buffer.from([0, 255]))
      .get('/long', async () => 'x'.repeat(100_000))
    app.get('/packed', async (_request, reply) => reply.header('content-encoding', 'gzip').send(gzipSync('unpacked')))
    app.get('/slow', () => new Promise((resolve) => setTimeout(resolve, 20, 'slow')))
    app
      .get('/moved', async (_request, reply) => reply.redirect('/text/there'))
      .get('/excluded', { config: { multiplex: false } }, async () => 'direct')
    const origin = await listen(app)
    const through = (send) => Promise.all(CALLS.map(([path, init]) => describe(send(origin + path, init))))
    const expected = await through(fetch)

    for (const options of [{}, { stream: true }, { stream: false, windowMs: 10 }, { order: 'sequential' }]) {
      const client = create({ endpoint: `${origin}/multiplex`, ...options })
      batched = 0
      // The second round uses what the first has taught.
      for (const round of [1, 2]) {
        t.strictSame(await through(client), expected, `${dispatch}, ${JSON.stringify(options)}, round ${round}`)
      }
      t.ok(batched >= CALLS.length, 'most calls were batched')
      const [, second] = await client.batch([
        { id: 'a', path: '/text/7' },
        { path: '/text/{n}', refs: { '/params/n': 'a#/body' } }
      ])
      t.equal(await second.text(), '7')
    }
  }
}

for (const commit of RELEASES) {
  t.test(commit, async (t) => {
    const released = await build(t, commit)
    await t.test("its client with today's server", (t) => compare(t, multiplex, released.createMultiplexFetch))
    await t.test("today's client with its server", (t) => compare(t, released.multiplex, createMultiplexFetch))

    const run = withTodaysBuild(t, commit)
    const examples = run('test/docs.test.js')
    t.match(examples, { status: 0, output: /ok \d+ - each curl line/ }, 'the examples in its docs')
    t.match(run('node_modules/.bin/tstyche'), { status: 0, output: /Assertions:.* passed/ }, 'its type tests')
  })
}
