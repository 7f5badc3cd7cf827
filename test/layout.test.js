// The rules for lib that span files, which the linter cannot hold.
import { readFileSync, readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'

const lib = join(import.meta.dirname, '../lib')
const files = readdirSync(lib, { recursive: true })
  .filter((name) => /\.[cm]?ts$/.test(name))
  .map((name) => join(lib, name))

function importsOf (file) {
  const found = readFileSync(file, 'utf8').matchAll(/'(\.[^']*)\.js'/g)
  return Array.from(found, ([, name]) => join(dirname(file), `${name}.ts`)).filter((other) => files.includes(other))
}

t.test('no files import each other in a circle, not even for types', async (t) => {
  const left = new Map(files.map((file) => [file, importsOf(file)]))
  t.ok([...left.values()].flat().length > 100, 'the imports were found')
  for (let before = Infinity; left.size < before;) {
    before = left.size
    for (const [file, imports] of left) {
      if (!imports.some((other) => left.has(other))) left.delete(file)
    }
  }
  t.strictSame([...left.keys()], [])
})

t.test('each type name is declared once', async (t) => {
  const declaration = /^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm
  const sources = files.map((file) => readFileSync(file, 'utf8')).join('\n')
  const names = Array.from(sources.matchAll(declaration), ([, name]) => name)
  t.ok(names.includes('SubRequest'), 'the declarations were found')
  t.strictSame(names.filter((name, place) => names.indexOf(name) !== place), [])
})

t.test('the top of lib holds only entry points', async (t) => {
  t.strictSame(
    readdirSync(lib).filter((name) => name.includes('.') && !name.startsWith('index.')),
    []
  )
})
