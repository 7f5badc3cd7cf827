// What the plugin must leave alone in the process that loads it.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { each } from '../helpers.js'

// V8 calls a string's methods several times more slowly once String.prototype has left its fast layout.
const program = `
  const builtIns = [String, Number, Array, Object, Function, RegExp, Promise, Map, Set, Uint8Array]
  const fastOnes = () => builtIns.filter(({ prototype }) => %HasFastProperties(prototype)).map(({ name }) => name)
  const app = require('fastify')()
  const before = fastOnes()
  app.register(require('fastify-multiplex'), { dispatch: process.argv[1], odata: true })
  const loaded = fastOnes()
  app.get('/dog', async () => 'beagle')
  app.inject({ method: 'POST', url: '/multiplex', payload: [{ path: '/dog' }] }).then((response) => {
    console.log(JSON.stringify({ before, loaded, used: fastOnes(), body: response.json()[0].body }))
  })`

each('the built-in prototypes stay fast', async (t, _build, dispatch) => {
  const options = { cwd: join(import.meta.dirname, '../..'), env: {} }
  const output = execFileSync(process.execPath, ['--allow-natives-syntax', '-e', program, dispatch], options)
  const { before, loaded, used, body } = JSON.parse(output)
  t.equal(body, 'beagle')
  t.ok(before.includes('String'))
  t.strictSame(before.filter((name) => !loaded.includes(name) || !used.includes(name)), [])
})
