// The client shares this file, so it imports nothing.

const READS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']

export function isWrite ({ method }: { method: string }): boolean {
  return !READS.includes(method)
}
