import neostandard from 'neostandard'
import typescript from 'typescript-eslint'

/** A folder of the server may import only the ones after it. */
const SERVER = ['plugin', 'reply', 'guard', 'dispatch', 'engine', 'formats']
/** Each is a product of its own. Of the rest of lib it may import only what is listed here, and `shared`. */
const PRODUCTS = { server: [], shared: [], client: [], chain: [], learn: [], cli: ['client', 'learn'], postgres: [], testing: [] }

function mayNotImport (files, folders, packages = []) {
  const message = 'See "The layout" in docs/development.md.'
  const patterns = [{ regex: `\\.\\./(${folders.join('|')})/`, message }]
  return { files, rules: { 'no-restricted-imports': ['error', { paths: packages, patterns }] } }
}
const othersThan = (product) =>
  Object.keys(PRODUCTS).filter((other) => ![product, 'shared', ...PRODUCTS[product]].includes(other))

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
    files: ['test/**'],
    rules: { '@stylistic/max-len': ['error', { code: 120, ignoreRegExpLiterals: true }] }
  },
  {
    // V8 puts such a function in its old space, where it keeps a whole batch in memory until a full collection.
    // The others make one at start-up or shutdown, or only for a group or a call that is cut off.
    files: ['lib/**'],
    ignores: ['lib/server/**/{route,shutdown,handler-watch,hang-up}.ts'],
    rules: {
      'no-restricted-syntax': ['error', {
        selector: 'AssignmentExpression[left.type="MemberExpression"] > :function.right',
        message: 'Give the function a name, and assign that.'
      }]
    }
  },
  ...Object.keys(PRODUCTS).map((product) =>
    mayNotImport([`lib/${product}/**`], othersThan(product), ['server', 'testing'].includes(product) ? [] : ['fastify'])),
  ...SERVER.map((folder, place) => mayNotImport(
    [`lib/server/${folder}/**`],
    [...othersThan('server'), ...SERVER.slice(0, place)],
    folder === 'engine' ? ['fastify'] : []
  )),
  {
    files: [`lib/server/{${SERVER}}/**`],
    ignores: ['lib/server/plugin/features.ts'],
    rules: {
      '@typescript-eslint/no-restricted-imports': ['error', {
        patterns: [{ regex: '/features/', allowTypeImports: true, message: 'Only plugin/features.ts imports a feature.' }]
      }]
    }
  },
  mayNotImport(['lib/server/features/**'], [...othersThan('server'), 'plugin'])
]
