import { readdirSync } from 'node:fs'

const built = readdirSync('dist/lib', { recursive: true })
  .filter((file) => /\.[cm]?js$/.test(file) && !file.endsWith('typebox.js'))
  .map((file) => `dist/lib/${file}`)

// Every test counts towards all of lib, through the build's source maps.
export default () => built
