// Builds the package. The server is compiled once, as CommonJS, so `import` and `require` share one guard.
import { spawnSync } from 'node:child_process'
import { chmodSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { build } from 'esbuild'
import { minify } from 'terser'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
for (const project of ['.', 'lib/client']) {
  if (spawnSync(process.execPath, [tsc, '-p', project], { stdio: 'inherit' }).status !== 0) process.exit(1)
}
for (const folder of ['lib', 'types']) writeFileSync(`dist/${folder}/package.json`, '{ "type": "commonjs" }\n')
chmodSync('dist/lib/cli/index.js', 0o755)

// Fields of the client's own records. None may be the name of a field of the platform or of the wire format.
const INTERNAL_FIELDS = [
  'answer', 'behind', 'bytes', 'cached', 'cookies', 'directArguments', 'encoded', 'envelope', 'fresh', 'hasStreams',
  'inBrowser', 'isOrdered', 'key', 'onAbort', 'pausedUntil', 'request', 'result', 'settings', 'settle',
  'settled', 'stored', 'storedBytes', 'variant', 'withoutRoute'
]

/** Makes one ES module that a browser can load as it is. */
async function bundle (name, shortened) {
  const file = `dist/${name}.js`
  const { outputFiles: [joined] } = await build({
    entryPoints: [`lib/${name}/index.mts`],
    outfile: file,
    write: false,
    bundle: true,
    format: 'esm',
    target: 'es2022',
    minifySyntax: true,
    sourcemap: 'inline'
  })
  const { code, map } = await minify(joined.text, {
    module: true,
    ecma: 2020,
    compress: { passes: 3, pure_getters: true, unsafe_arrows: true, hoist_funs: true },
    mangle: { properties: { regex: new RegExp(`^(${shortened.join('|')})$`), builtins: true } },
    sourceMap: { content: 'inline', url: `${name}.js.map`, includeSources: true }
  })
  writeFileSync(file, code)
  writeFileSync(`${file}.map`, map)
}

await bundle('client', INTERNAL_FIELDS)
await bundle('chain', ['label', 'needs', 'scope', 'step', 'sub'])
