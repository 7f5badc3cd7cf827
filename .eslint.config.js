import neostandard from 'neostandard'
import typescript from 'typescript-eslint'

/** The way of a batch. A folder may import only the ones after it, type imports too. */
const SERVER = ['plugin', 'answer', 'caller', 'browser', 'guard', 'dispatch', 'engine', 'formats']
/** Each is a product of its own. Of the rest of lib it may import only what is listed here, and `model`. */
const PRODUCTS = { client: [], preloads: [], chain: ['preloads'], learn: ['preloads'], cli: ['client', 'chain', 'browser'], postgres: [] }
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
  {
    // V8 puts such a function in its old space, where it keeps a whole batch in memory until a full collection.
    // The others make one at start-up or shutdown, or only for a group or a call that is cut off.
    files: ['lib/**'],
    ignores: ['lib/plugin/{route,shutdown}.ts', 'lib/dispatch/{handler-watch,hang-up}.ts'],
    rules: {
      'no-restricted-syntax': ['error', {
        selector: 'AssignmentExpression[left.type="MemberExpression"] > :function.right',
        message: 'Give the function a name, and assign that.'
      }]
    }
  },
  ...SERVER.map((folder, place) => mayImport(folder, SERVER.slice(place + 1))),
  ...Object.entries(PRODUCTS).map(([folder, allowed]) => mayImport(folder, allowed, ['fastify'])),
  mayImport('engine', [], ['fastify', 'node:http']),
  mayImport('model', [], ['fastify'])
]
