import type { MultiplexSubRequest } from '../../../types/wire.js'

export type Query = MultiplexSubRequest['queryParams']

/** The path and query, as the server would put them together. */
export function targetOf (url: string, query?: Query): string {
  const path = url.replace(/^(https?:\/\/[^/]*)?\/?/, '/')
  const added = new URLSearchParams()
  for (const [name, values] of Object.entries(query ?? {})) {
    for (const value of [values].flat()) added.append(name, `${value}`)
  }
  return `${added}` === '' ? path : `${path}${path.includes('?') ? '&' : '?'}${added}`
}
