import { readFile, writeFile } from 'node:fs/promises'

export const inDocs = (name: string): URL => new URL(`../../../docs/${name}`, import.meta.url)
export const shouldWrite = process.argv.includes('--write')

/** Prints a report. With --write it also replaces the part of the docs between its two marks. */
export async function publish (mark: string, report: string): Promise<void> {
  console.log(`${report}\n`)
  if (!shouldWrite) return
  const file = inDocs('benchmarks.md')
  const [before, , after] = (await readFile(file, 'utf8')).split(new RegExp(`<!-- /?${mark} -->`))
  if (after === undefined) throw new Error(`docs/benchmarks.md has no marks for "${mark}"`)
  await writeFile(file, `${before}<!-- ${mark} -->\n${report}\n<!-- /${mark} -->${after}`)
}

export async function publishFile (name: string, content: string): Promise<void> {
  if (shouldWrite) await writeFile(inDocs(name), content)
}
