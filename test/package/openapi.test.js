// What the compiler makes of the types that @fastify/swagger and openapi-typescript produce, on an API of 300 routes.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import swagger from '@fastify/swagger'
import { Type } from '@sinclair/typebox'
import openapiTS, { astToString } from 'openapi-typescript'
import t from 'tap'
import { bareApp } from '../helpers.js'
import { snippets } from '../recipes.js'

const root = join(import.meta.dirname, '../..')
// Inside the package, where its own name is found.
const dir = mkdtempSync(join(root, 'dist/typed-'))
t.teardown(() => rmSync(dir, { recursive: true }))

const app = await bareApp(t).register(swagger, { openapi: {} })
const none = async () => {}
const Id = Type.Object({ id: Type.Integer() })
for (let n = 0; n < 100; n++) {
  const Thing = Type.Object({
    [`name${n}`]: Type.String(),
    owner: Type.Union([Type.String(), Type.Null()]),
    parts: Type.Optional(Type.Array(Id))
  })
  const querystring = Type.Object({
    id: Type.Optional(Type.Array(Type.Integer())),
    state: Type.Optional(Type.Enum({ old: 'old', new: 'new' }))
  })
  app.get(`/things${n}`, { schema: { querystring, response: { 200: Type.Array(Id) } } }, none)
  app.post(`/things${n}`, { schema: { body: Thing, response: { 201: Id, 400: Type.String() } } }, none)
  app.get(`/things${n}/:id`, { schema: { params: Id, response: { '2xx': Thing } } }, none)
}
await app.get('/plain/:name', none).ready()
writeFileSync(join(dir, 'api.d.mts'), astToString(await openapiTS(app.swagger())))

const TSC_INIT =
  '--strict --noUncheckedIndexedAccess --exactOptionalPropertyTypes ' +
  '--verbatimModuleSyntax --skipLibCheck --module nodenext'
function compile (code) {
  writeFileSync(join(dir, 'use.mts'), code)
  const flags = `--ignoreConfig --noEmit --extendedDiagnostics ${TSC_INIT}`.split(' ')
  const output = String(spawnSync(join(root, 'node_modules/.bin/tsc'), [...flags, join(dir, 'use.mts')]).stdout)
  return {
    errors: output
      .split(/^Files:/m)[0]
      .split(/^(?=\S)/m)
      .filter(Boolean),
    work: Number(/Instantiations: +(\d+)/.exec(output)[1])
  }
}
const typed = (lines) =>
  compile(`import { chain, preload } from 'fastify-multiplex/chain'
import { createMultiplexFetch } from 'fastify-multiplex/client'
import type { paths } from './api.mjs'
const fetch = createMultiplexFetch<paths>()
${lines}`)

t.test('right calls compile with the types of their routes, and cost the compiler little', async (t) => {
  const { errors, work } = typed(
    Array.from(
      { length: 30 },
      (_, n) => `
    preload(fetch, (call) =>
      call('GET', '/things${n}', { query: { id: call('GET', '/things0').body.map(({ id }) => id), state: 'old' } }))
    const made${n} = await chain(fetch, (call) => {
      const things = call('GET', '/things${n}').body.map(({ id }) =>
        call('GET', '/things${n}/{id}', { params: { id }, distinct: true }))
      things.flatMap(({ body }) => body.parts).map(({ id }) => call('GET', '/things1/{id}', { params: { id } }))
      call('GET', call('GET', '/plain/{name}', { params: { name: 'a' } }).headers.location)
      return things.map(({ body }) =>
        call('POST', '/things${n}', { body: { name${n}: body.owner, owner: null, parts: [{ id: 1 }] } }))
    })
    for (const response of made${n}) (await response.json()).id.toFixed()`
    ).join('')
  )
  t.strictSame(errors, [])
  t.ok(work < 500_000, `${work} instantiations`)
})

t.test('each mistake is refused, in words that name it', async (t) => {
  const cases = [
    ["call('GET', '/thigns1')", /"\/thigns1"/],
    ["call('DELETE', '/things1')", /'"DELETE"' is not assignable to parameter of type '.*(GET|MethodsOf)/],
    ["call('GET', '/things1/{id}')", /Expected 3 arguments/],
    ["call('GET', '/things1/{id}', { params: { di: 1 } })", /'di' does not exist/],
    ["call('GET', '/things1', { query: { state: 'odl' } })", /"odl"/],
    ["call('POST', '/things1', { body: { owner: null } })", /'name1' is missing/],
    ["call('GET', '/things1/{id}', { params: { id: 1 } }).body.onwer", /'onwer' does not exist/],
    ["call('GET', '/things1', { body: {} })", /not assignable/]
  ]
  const { errors } = typed(cases.map(([code]) => `preload(fetch, (call) => ${code})`).join('\n'))
  t.equal(errors.length, cases.length)
  for (const [place, [code, words]] of cases.entries()) t.match(errors[place], words, code)
})

t.test(
  "the docs' programs with chain compile without types, and the example's types are those of its app",
  async (t) => {
    const programs = snippets(/```js\n(import \{ (?:chain|preload) \}.*?)```/gs)
    t.ok(programs.length >= 3)
    for (const { name, code } of programs) t.strictSame(compile(code).errors, [], name)
    spawnSync(process.execPath, [join(root, 'dist/example/write-types.js'), join(dir, 'example.d.ts')])
    t.equal(
      readFileSync(join(dir, 'example.d.ts'), 'utf8'),
      readFileSync(join(root, 'example/api.d.ts'), 'utf8'),
      'else run "npm run example:types"'
    )
  }
)
