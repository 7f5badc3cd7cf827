// Builds the package. The server is compiled once, as CommonJS, so `import` and `require` share one guard.
import { spawnSync } from 'node:child_process'
import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { build } from 'esbuild'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
for (const project of ['.', 'lib/client', 'lib/cli']) {
  if (spawnSync(process.execPath, [tsc, '-p', project], { stdio: 'inherit' }).status !== 0) process.exit(1)
}
for (const folder of ['lib', 'types']) writeFileSync(`dist/${folder}/package.json`, '{ "type": "commonjs" }\n')
chmodSync('dist/lib/cli/index.js', 0o755)

await build({
  entryPoints: ['lib/server/formats/typebox.ts'],
  outfile: 'dist/lib/server/formats/typebox.js',
  bundle: true,
  platform: 'node',
  banner: { js: `/*\n${readFileSync('node_modules/@sinclair/typebox/license', 'utf8')}\n*/` }
})

// One ES module each, which a browser can load as it is.
await build({
  entryPoints: Object.fromEntries(['client', 'chain', 'learn'].map((name) => [name, `lib/${name}/index.mts`])),
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  target: 'es2022',
  minify: true,
  sourcemap: true
})
