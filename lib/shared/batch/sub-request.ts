// The record that each sub-request travels in, from decoding to encoding.
import type { RefOptions } from '../../../types/wire.js'
import type { Scalar } from '../json/json.js'
import { PENDING, type Result } from './result.js'

export type QueryParams = Readonly<Record<string, Scalar | readonly Scalar[]>>

/** The parts of a sub-request that references can fill. */
export interface Content {
  path: string
  queryParams: QueryParams | undefined
  headers: Readonly<Record<string, string>> | undefined
  /** `undefined` is no body. */
  body: unknown
  /** `auto` sends a string or a Buffer as it is and all else as JSON. */
  bodyAs: 'auto' | 'json' | 'base64'
}

/** The place in a sub-request that a reference fills. */
export type Target =
  | { readonly part: 'path' }
  | { readonly part: 'body', readonly keys: readonly string[] }
  /** With `keys`, it is a place inside the JSON that the parameter or header has. */
  | { readonly part: 'params' | 'queryParams' | 'headers', readonly name: string, readonly keys?: readonly string[] }

/** A value in another sub-request's result. */
export interface Source {
  /** `undefined` for the element of a `forEach`. */
  readonly id: string | undefined
  /** A JSON Pointer into the result, split into its keys, such as `['body', 'id']`. */
  readonly keys: readonly string[]
  /** More places to look, in order, when there is nothing at `keys`. */
  readonly otherwise?: ReadonlyArray<readonly string[]>
  /** As the client wrote it, for messages. */
  readonly label: string
  /** For the list of a `forEach`: only the first of each value makes a call. */
  readonly unique?: boolean
}

export interface Reference {
  readonly target: Target
  readonly source: Source
  readonly options?: RefOptions
  /** Follows a referenced URL, as `/lines` does in OData's `$1/lines`. */
  readonly suffix?: string
  /** How a value is written into a placeholder, where its plain text will not do. */
  readonly toText?: (value: unknown) => string | undefined
}

/** What a call that `forEach` has made stands for. */
export interface Element {
  /** The sub-request that has the `forEach`. */
  readonly owner: SubRequest
  readonly place: number
  /** The JSON text of a value, or a call of an earlier `forEach`. */
  readonly item: string | SubRequest
}

export interface CookieChange {
  readonly name: string
  /** Against the cookies that the call came with. To delete one is to replace it. */
  readonly effect: 'adds' | 'renews' | 'replaces'
}

export interface SubRequest extends Readonly<Content> {
  /** The calls of a `forEach` share its index and id. */
  readonly index: number
  readonly id: string | undefined
  readonly method: string
  /** What must have succeeded as a whole. Includes the ids that its references name. */
  readonly dependsOn: readonly string[]
  readonly refs: readonly Reference[]
  readonly group: string | undefined
  readonly okStatus: ReadonlySet<number> | undefined
  readonly omitBody: boolean
  readonly forEach: Source | undefined
  /** For a `forEach` of reads over the results of another, that one's id. Each element waits only for its own. */
  readonly follows: string | undefined
  readonly distinct: boolean
  readonly element: Element | undefined
  /** The calls of its `forEach`, once the list is known. */
  elements: readonly SubRequest[]
  /** `path` with references filled in. */
  sentPath: string
  /** `queryParams`, where references have filled any. */
  sentQuery: QueryParams | undefined
  /** With `distinct`, the element that makes the same call, and whose result it gets. */
  duplicateOf: SubRequest | undefined
  /** `PENDING` until it is answered. */
  result: Result
  /** Stands for the route that the router chose, once it has. */
  route: { readonly url?: string } | undefined
  /** What its response does to the client's cookies. */
  cookieChanges: readonly CookieChange[]
  /** Set when its cookies could not go into the headers of the response. */
  cookiesDropped: true | undefined
  /** The places of its cookies among the tagged lines of the response, where a tag had no room to name it. */
  cookieLines: number[] | undefined
}

export const NONE: readonly never[] = []

/** Every record gets the same fields in the same order, which keeps the code that reads them fast. */
export function createSubRequest (
  given: Pick<SubRequest, 'index' | 'method' | 'path' | 'bodyAs' | 'dependsOn' | 'refs'> & Partial<SubRequest>
): SubRequest {
  return {
    index: given.index,
    id: given.id,
    method: given.method,
    path: given.path,
    queryParams: given.queryParams,
    headers: given.headers,
    body: given.body,
    bodyAs: given.bodyAs,
    dependsOn: given.dependsOn,
    refs: given.refs,
    group: given.group,
    okStatus: given.okStatus,
    omitBody: given.omitBody ?? false,
    forEach: given.forEach,
    follows: given.follows,
    distinct: given.distinct ?? false,
    element: given.element,
    elements: NONE,
    sentPath: given.path,
    sentQuery: undefined,
    duplicateOf: undefined,
    result: PENDING,
    route: undefined,
    cookieChanges: NONE,
    cookiesDropped: undefined,
    cookieLines: undefined
  }
}

/** Whether a `forEach` goes over the calls of another. */
export function namesCalls (list: Source | undefined): boolean {
  return list?.keys.length === 1 && list.keys[0] === 'results'
}

/** A sub-request's elements, and then itself. */
export function withElements (sub: SubRequest): SubRequest[] {
  return [...sub.elements, sub]
}

export function forgetResults (subs: readonly SubRequest[]): void {
  for (const sub of subs) {
    sub.result = PENDING
    forgetResults(sub.elements)
  }
}

/** The bytes of its body, and of those of its elements. */
export function bodyBytesOf ({ result, elements }: SubRequest): number {
  return elements.reduce((sum, call) => sum + call.result.length, result.length)
}

/** Tells a call from all others of its batch, as `2` or `2.0`. */
export function labelOf ({ index, element }: SubRequest): string {
  return element === undefined ? `${index}` : `${index}.${element.place}`
}

/** The content type among a sub-request's own headers, whose names come in any case. */
export function contentTypeIn (headers: Content['headers'] = {}): string | undefined {
  const name = Object.keys(headers).find((spelt) => spelt.toLowerCase() === 'content-type')
  return name === undefined ? undefined : headers[name]
}
