// Reads snippets out of the docs, so that the tests run the very text that users copy.
import { readFileSync, readdirSync } from 'node:fs'
import { transformSync } from 'esbuild'

const AsyncFunction = (async () => {}).constructor

export const root = new URL('../', import.meta.url)
const docs = readdirSync(new URL('docs', root)).filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`)
export const pages = ['README.md', ...docs].map((name) => ({ name, text: readFileSync(new URL(name, root), 'utf8') }))

export function snippets (pattern) {
  return pages.flatMap(({ name, text }) => Array.from(text.matchAll(pattern), (match) => ({ name, code: match[1] })))
}

/** The block that follows `<!-- recipe: name -->`. */
export function recipeText (name) {
  return snippets(new RegExp(`<!-- recipe: ${name} -->\\n\`\`\`\\w+\\n(.*?)\`\`\``, 'gs'))[0].code
}

/** Runs a recipe with `scope` in place of its imports, and gives the value of its variable `result`. */
export function recipe (name, scope, result = '') {
  const { code } = transformSync(recipeText(name).replace(/^import .*$/gm, ''), { loader: 'ts' })
  return new AsyncFunction(...Object.keys(scope), `${code}\nreturn ${result}`)(...Object.values(scope))
}
