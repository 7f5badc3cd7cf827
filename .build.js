// Builds the package. The server is compiled once, as CommonJS, so `import` and `require` share one guard.
import { spawnSync } from 'node:child_process'
import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { build } from 'esbuild'
import { minify } from 'terser'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
for (const project of ['.', 'lib/client', 'lib/cli']) {
  if (spawnSync(process.execPath, [tsc, '-p', project], { stdio: 'inherit' }).status !== 0) process.exit(1)
}
for (const folder of ['lib', 'types']) writeFileSync(`dist/${folder}/package.json`, '{ "type": "commonjs" }\n')
chmodSync('dist/lib/cli/index.js', 0o755)

await build({
  entryPoints: ['lib/formats/typebox.ts'],
  outfile: 'dist/lib/formats/typebox.js',
  bundle: true,
  platform: 'node',
  banner: { js: `/*\n${readFileSync('node_modules/@sinclair/typebox/license', 'utf8')}\n*/` }
})

// One ES module each, which a browser can load as it is.
for (const name of ['client', 'chain']) {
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
  // Terser's output compresses about 4% better than that of esbuild's own minifier.
  const sourceMap = { content: 'inline', url: `${name}.js.map`, includeSources: true }
  const { code, map } = await minify(joined.text, { module: true, ecma: 2020, compress: { passes: 2 }, sourceMap })
  writeFileSync(file, code)
  writeFileSync(`${file}.map`, map)
}
