// The package as users get it, installed outside the checkout. It needs the npm registry.
import { execFile, execFileSync } from 'node:child_process'
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import t from 'tap'
import { launchChromium } from '../../dist/bench/shared/chromium.js'
import { serve } from '../client/helpers.js'
import { pages } from '../recipes.js'

const root = join(import.meta.dirname, '../..')
const bin = (name) => join(root, 'node_modules/.bin', name)
// Without tap's loaders and npm's settings for this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(NODE_OPTIONS|_?TAP|npm_(package|lifecycle|config_local))/.test(name)
  )
)

function run (cwd, command, ...args) {
  try {
    return execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' })
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

function scratch (t) {
  const folder = mkdtempSync(join(tmpdir(), 'multiplex-'))
  t.teardown(() => rmSync(folder, { recursive: true }))
  return folder
}

const IMPORTS = `import Fastify from 'fastify'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import { chain } from 'fastify-multiplex/chain'
import { learn } from 'fastify-multiplex/learn'
import { audit } from 'fastify-multiplex/testing'`

const PROGRAM = `
declare module 'fastify' { interface MultiplexTransaction { name: string } }
async function main (): Promise<void> {
  const app = Fastify()
  const options: MultiplexOptions = { transaction: (run) => run({ name: 'tx' }) }
  await app.register(multiplex, options)
  app.get('/name', { config: { multiplex: true } }, async (request) => request.multiplex?.transaction?.name)
  // @ts-expect-error The plugin must not be any.
  multiplex.nothing?.()
  const fetch = createMultiplexFetch({ endpoint: await app.listen({ host: '127.0.0.1', port: 0 }) + '/multiplex' })
  learn(fetch).visit('/')
  const [response] = await fetch.batch([{ path: '/name', atomicityGroup: 'g' }])
  const { name } = await chain(fetch, (call) => ({ name: call<string>('GET', '/name') }), { atomic: true })
  const { ok } = await audit(app, { users: { visitor: {} } })
  console.log(await response.text(), await name.text(), ok)
  await app.close()
}
main()`

/** Each consumer is checked alone, so that one cannot lend the other its augmentation. */
function consume (t, folder, source) {
  writeFileSync(join(folder, 'package.json'), '{"private":true}')
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source, 'fastify@5', '@types/node@20')
  const consumers = {
    'esm.mts': "import multiplex, { type MultiplexOptions } from 'fastify-multiplex'",
    'cjs.cts': "import multiplex = require('fastify-multiplex')\ntype MultiplexOptions = multiplex.MultiplexOptions"
  }
  for (const [file, imports] of Object.entries(consumers)) {
    writeFileSync(
      join(folder, file),
      `${IMPORTS}\n${imports}\n${PROGRAM}`
    )
    run(folder, bin('tsc'), '--strict', '--module', 'nodenext', '--lib', 'esnext', '--types', 'node', file)
    t.equal(run(folder, process.execPath, file.replace(/ts$/, 'js')), 'tx tx true\n', file)
  }
}

t.test('the tarball works with import and require, with the right types', async (t) => {
  const folder = scratch(t)
  const tarball = join(folder, run(root, 'npm', 'pack', '--silent', '--pack-destination', folder).trim())
  t.match(run(folder, bin('publint'), '--strict', tarball), /publint/i)
  consume(t, folder, tarball)
  const both =
    "import('fastify-multiplex/postgres').then((imported) => " +
    "console.log(imported.postgresTransaction === require('fastify-multiplex/postgres').postgresTransaction))"
  t.equal(run(folder, process.execPath, '-e', both), 'true\n')

  await t.test('the README names it, and its links lead to files in it', async (t) => {
    t.match(pages[0].text, basename(tarball))
    const installed = pathToFileURL(join(folder, 'node_modules/fastify-multiplex/'))
    const links = pages.flatMap(({ name, text }) =>
      Array.from(text.matchAll(/\]\(([^)#:]+)[)#]/g), ([, link]) => new URL(link, new URL(name, installed)))
    )
    t.strictSame([links.length > 50, links.filter((link) => !existsSync(link))], [true, []])
  })

  await t.test('and its command reads a HAR that Chromium recorded', async (t) => {
    const { origin, batches } = await serve(t, {}, (app) =>
      app.get('/page', async (_request, reply) =>
        reply
          .type('text/html')
          .header('set-cookie', 'sid=very-secret')
          .send('<link rel="icon" href="data:,"><img src="/bytes">')
      )
    )
    const browser = await launchChromium()
    t.teardown(() => browser.close())
    const context = await browser.newContext({ recordHar: { path: join(folder, 'page.har') } })
    const page = await context.newPage()
    await page.goto(`${origin}/page`)
    await page.evaluate(() =>
      Promise.all(
        [['/text/a'], ['/text/é'], ['/echo', { method: 'POST', body: 'a' }]].map(async (args) =>
          (await fetch(...args)).text()
        )
      )
    )
    await context.close()

    const args = ['--no', 'fastify-multiplex', 'bench', `${origin}/multiplex`, 'page.har', '--json']
    const { stdout } = await promisify(execFile)('npx', args, { cwd: folder, env })
    const { calls, leftOut, differences } = JSON.parse(stdout)
    t.strictSame(
      [calls, leftOut, differences],
      [2, { 'not made by fetch or XHR': 2, 'that write (see --writes)': 1 }, []]
    )
    t.equal(batches.at(-1).headers.cookie, 'sid=very-secret')
  })
})

t.test('so does the last commit, from a git URL', async (t) => {
  consume(t, scratch(t), `git+${pathToFileURL(root)}`)
})
