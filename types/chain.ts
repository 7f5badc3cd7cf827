import type { BatchOptions } from './client.js'
import type { MethodsOf, OperationOf, PathParamsOf, QueryOf, RequestBodyOf, ResponseBodyOf } from './openapi.js'
import type { QueryValue } from './wire.js'

// These exist only as types. They keep placeholders apart from real values.
declare const VALUE: unique symbol
declare const CALL: unique symbol
declare const CALLS: unique symbol

export interface FutureValue<Value> {
  readonly [VALUE]: Value
}

export interface FutureList<Item> {
  readonly map: {
    /** Makes one call for each element, on the server. */
    <Body>(each: (item: Item) => FutureCall<Body>): FutureCalls<Body>
    /** Gives that part of each element. */
    <Value>(each: (item: Item) => FutureValue<Value> | undefined): FutureValues<Value>
  }
  /** Joins a list out of each element into one. */
  readonly flatMap: <Value = never>(
    each: (item: Item) => FutureValue<readonly Value[]> | undefined
  ) => FutureValues<Value>
  /** Makes one string of its values, with `,` between them by default. */
  readonly join: (separator?: string) => FutureValue<string>
  readonly [index: number]: Item
}

type FutureValues<Value> = [Value] extends [never] ? UntypedFuture : Future<Value[]>

/** Under `noUncheckedIndexedAccess` only a named field is known to be there, so those that often hold a list are. */
type UsualLists = 'items' | 'data' | 'results' | 'rows' | 'records' | 'entries' | 'list' | 'value' | 'content'

/** A part of a body whose type was not given. Every field of it may be used. */
export type UntypedFuture = FutureValue<never> & FutureList<UntypedFuture> &
  { readonly [field: string]: UntypedFuture } & { readonly [Field in UsualLists]: UntypedFuture }

type Parts<Value> = [Value] extends [ReadonlyArray<infer Item>]
  ? FutureList<Future<Item>>
  : [Value] extends [object] ? { readonly [Field in keyof Value]-?: Future<Value[Field]> } : unknown

/** Stands in for a value that only the server will know. */
export type Future<Value> = unknown extends Value
  ? UntypedFuture
  : FutureValue<NonNullable<Value>> & Parts<NonNullable<Value>>

/** Stands in for the result of a call. */
export interface FutureCall<Body = unknown> {
  readonly [CALL]: Body
  readonly body: Future<Body>
  readonly headers: Readonly<Record<string, FutureValue<string>> & Record<'location' | 'etag', FutureValue<string>>>
  readonly statusCode: FutureValue<string>
}

/** Stands in for the results of a `.map`. */
export interface FutureCalls<Body = unknown> extends FutureList<FutureCall<Body>> {
  readonly [CALLS]: Body
}

type ScalarOrFuture = QueryValue | FutureValue<QueryValue>

type Absent = null | undefined
type QueryObject =
  Readonly<Record<string, ScalarOrFuture | Absent>> | FutureValue<Readonly<Record<string, QueryValue | Absent>>>
type QueryParameter =
  ScalarOrFuture | ReadonlyArray<ScalarOrFuture | Absent> | FutureValue<readonly QueryValue[]> | QueryObject | Absent

export interface CallOptions {
  /** Fills each `{name}` in the path, as one segment. */
  params?: Readonly<Record<string, ScalarOrFuture | undefined>>
  query?:
    | Readonly<Record<string, QueryParameter>>
    // Only an index of `any` both takes a URLSearchParams and lets a program read `options.query.name`.
    // eslint-disable-next-line @typescript-eslint/no-explicit-any
    | (URLSearchParams & Readonly<Record<string, any>>)
  headers?: Readonly<Record<string, string | FutureValue<QueryValue> | undefined>>
  /** A string is sent as text, and any other value as JSON. */
  body?: unknown
  /** Statuses that count as a success, such as `[404, 409]`. */
  okStatus?: readonly number[]
  /** Inside a `.map` of reads, runs identical calls once. */
  distinct?: boolean
}

/** Records one call. `Body` is the type of the JSON that it responds with. */
export type ChainCall = <Body = unknown>(
  method: string, path: string | FutureValue<string>, options?: CallOptions
) => FutureCall<Body>

/** A value of a request, in which a placeholder may take the place of any part. */
type OrFuture<Value> = unknown extends Value ? unknown : FutureValue<Value> | PartsOrFuture<Value>
type PartsOrFuture<Value> = Value extends ReadonlyArray<infer Item>
  ? ReadonlyArray<OrFuture<Item>>
  : Value extends object ? { readonly [Field in keyof Value]: OrFuture<Value[Field]> } : Value

/** An option that the route has no use for, may take, or needs. */
type Option<Name extends string, Declared, Given> = [NonNullable<Declared>] extends [never]
  ? { readonly [Key in Name]?: never }
  : undefined extends Declared ? { readonly [Key in Name]?: Given } : { readonly [Key in Name]: Given }

type RouteOptions<Operation> = Pick<CallOptions, 'headers' | 'okStatus' | 'distinct'> &
  Option<'params', PathParamsOf<Operation>, PartsOrFuture<NonNullable<PathParamsOf<Operation>>>> &
  Option<'query', QueryOf<Operation>, PartsOrFuture<NonNullable<QueryOf<Operation>>>> &
  Option<'body', RequestBodyOf<Operation>, OrFuture<NonNullable<RequestBodyOf<Operation>>>>

/** Flat, so that an error shows the fields and not how they were worked out. */
type Shown<Options> = { [Name in keyof Options]: Options[Name] } & unknown
type OptionsArgument<Options> = object extends Options ? [options?: Options] : [options: Options]

/** Records one call to a route of `Paths`. A path that is itself a placeholder cannot be checked. */
export type TypedCall<Paths> = <
  Path extends (keyof Paths & string) | FutureValue<string>,
  Method extends (Path extends keyof Paths ? MethodsOf<Paths[Path]> : string)
>(
  method: Method,
  path: Path,
  ...options: [Path] extends [keyof Paths]
    ? OptionsArgument<Shown<RouteOptions<OperationOf<Paths[Path], Method>>>>
    : [options?: CallOptions]
) => FutureCall<[Path] extends [keyof Paths] ? ResponseBodyOf<OperationOf<Paths[Path], Method>> : unknown>

/** The `call` of a client that was made with `Paths`, or without. */
export type CallFor<Paths> = unknown extends Paths ? ChainCall : TypedCall<Paths>

export interface ChainOptions extends BatchOptions {
  /**
   * Goes before each recorded path, as `servers` does in OpenAPI.
   * @default ''
   * @example '/api'
   */
  basePath?: string
}

/** What became of one preloaded call. */
export interface PreloadReport {
  /** Its path and query, or its template if it never got a URL. */
  readonly url: string
  readonly outcome: 'used' | 'unused' | 'failed' | 'dropped'
  /** Why it was not used. */
  readonly reason: string | undefined
}

export interface PreloadOptions extends ChainOptions {
  /** Told once about each preloaded call. If it throws, no call is harmed. */
  onPreload?: (report: PreloadReport) => void
}

export type ChainResponse<Body> = unknown extends Body ? Response : { json: () => Promise<Body> } & Response

/** What was returned, with a `Response` for each call and an array of them for each `.map`. */
export type ChainResult<Returned> = Returned extends { readonly [CALL]: infer Body }
  ? ChainResponse<Body>
  : Returned extends { readonly [CALLS]: infer Body }
    ? Array<ChainResponse<Body>>
    : { -readonly [Name in keyof Returned]: ChainResult<Returned[Name]> }
