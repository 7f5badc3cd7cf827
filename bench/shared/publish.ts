import { readFile, writeFile } from 'node:fs/promises'

export const inDocs = (name: string): URL => new URL(`../../../docs/${name}`, import.meta.url)
export const shouldWrite = process.argv.includes('--write')

const PAGES = [inDocs('benchmarks.md'), inDocs('../bench/README.md')]

/** Prints a report. With --write it also replaces the part of a page between its two marks. */
export async function publish (mark: string, report: string): Promise<void> {
  console.log(`${report}\n`)
  if (!shouldWrite) return
  for (const page of PAGES) {
    const [before, , after] = (await readFile(page, 'utf8')).split(new RegExp(`<!-- /?${mark} -->`))
    if (after !== undefined) return writeFile(page, `${before}<!-- ${mark} -->\n${report}\n<!-- /${mark} -->${after}`)
  }
  throw new Error(`No page has the marks for "${mark}"`)
}

export async function publishFile (name: string, content: string): Promise<void> {
  if (shouldWrite) await writeFile(inDocs(name), content)
}
