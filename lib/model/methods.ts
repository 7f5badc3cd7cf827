// The client shares this file, so it imports nothing.

const READS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY'])

export function isWrite ({ method }: { method: string }): boolean {
  return !READS.has(method)
}
