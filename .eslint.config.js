import neostandard from 'neostandard'
import typescript from 'typescript-eslint'

/** The way of a batch. A folder may import only the ones after it, type imports too. */
const SERVER = ['plugin', 'answer', 'caller', 'browser', 'guard', 'dispatch', 'engine', 'formats']
/** Each is a product of its own. Of the rest of lib it may import only what is listed here, and `model`. */
const PRODUCTS = { client: [], chain: [], cli: ['client', 'chain', 'browser'], postgres: [] }
const FOLDERS = [...SERVER, ...Object.keys(PRODUCTS)]

function mayImport (folder, allowed, packages = []) {
  const others = FOLDERS.filter((other) => other !== folder && !allowed.includes(other))
  const patterns = [{ regex: `\\.\\./(${others.join('|')})/`, message: 'See "The way of a batch" in docs/development.md.' }]
  return { files: [`lib/${folder}/**`], rules: { 'no-restricted-imports': ['error', { paths: packages, patterns }] } }
}

export default [
  ...neostandard({ ts: true, filesTs: ['**/*.{cts,mts}'], ignores: ['dist', '.tap', 'coverage', 'example/api.d.ts', '**/node_modules'] }),
  {
    files: ['{lib,types,bench,example}/**/*.{ts,cts,mts}'],
    plugins: { '@typescript-eslint': typescript.plugin },
    rules: {
      '@stylistic/max-len': ['error', 120],
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }]
    }
  },
  ...SERVER.map((folder, place) => mayImport(folder, SERVER.slice(place + 1))),
  ...Object.entries(PRODUCTS).map(([folder, allowed]) => mayImport(folder, allowed, ['fastify'])),
  mayImport('engine', [], ['fastify', 'node:http']),
  mayImport('model', [], ['fastify'])
]
