// The server's own names for its routes and parameters, with which a printed statement fits its generated types.
import { isRecord, tryParse, type Container } from '../../shared/json/json.js'
import type { HeaderList } from '../call.js'
import type { ConnectionPool } from '../net/connections.js'

const USUAL_PLACES = ['documentation/json', 'openapi.json', 'docs/json']

export interface Operation {
  /** Such as `/books/{bookId}`. */
  readonly path: string
  /** The names of its parameters that are declared as strings. */
  readonly strings: readonly unknown[]
}

/** The GET routes in a document beside the batch route. Empty when there is none. */
export async function fetchOperations (
  batchUrl: URL, headers: HeaderList, connections: ConnectionPool
): Promise<Operation[]> {
  for (const place of USUAL_PLACES) {
    const call = { method: 'GET', target: new URL(place, batchUrl).pathname, headers }
    const { paths }: Container = Object(await connections.send(call).then(({ body }) => tryParse(String(body)), String))
    if (isRecord(paths)) return Object.entries(paths).flatMap(([path, item]) => operationOf(path, Object(item).get))
  }
  return []
}

function operationOf (path: string, get: unknown): Operation[] {
  if (!isRecord(get)) return []
  const parameters = [get.parameters].flat().map((parameter) => Object(parameter))
  const strings =
    parameters.filter(({ schema }) => (schema?.items ?? schema)?.type === 'string').map(({ name }) => name)
  return [{ path, strings }]
}

/** A segment is `undefined` where a value will go. As in a router, a fixed segment outranks a parameter. */
export function findOperation (
  operations: readonly Operation[], segments: ReadonlyArray<string | undefined>
): Operation | undefined {
  const fits = ({ path }: Operation): boolean => {
    const own = path.split('/')
    return own.length === segments.length && own.every((part, at) => /^{[^{}]+}$/.test(part) || part === segments[at])
  }
  return operations.filter(fits).sort((one, other) => one.path.split('{').length - other.path.split('{').length)[0]
}
