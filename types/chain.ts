import type { BatchOptions } from './client.js'
import type { QueryValue } from './wire.js'

// These exist only as types. They keep stand-ins apart from real values.
declare const VALUE: unique symbol
declare const CALL: unique symbol
declare const CALLS: unique symbol

export interface FutureValue<Value> {
  readonly [VALUE]: Value
}

export interface FutureList<Item> {
  /** Makes one call for each element, on the server. */
  readonly map: <Body>(each: (item: Item) => FutureCall<Body>) => FutureCalls<Body>
  readonly [index: number]: Item
}

/** A part of a body whose type was not given. Every field of it may be used. */
export type UntypedFuture = FutureValue<never> & FutureList<UntypedFuture> & { readonly [field: string]: UntypedFuture }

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

type Scalar = QueryValue | FutureValue<QueryValue>

export interface CallOptions {
  /** Fills each `{name}` in the path, as one segment. */
  params?: Readonly<Record<string, Scalar | undefined>>
  query?: Readonly<Record<string, Scalar | readonly Scalar[] | FutureValue<readonly QueryValue[]> | undefined>>
  headers?: Readonly<Record<string, string | FutureValue<QueryValue> | undefined>>
  /** A string is sent as text, and any other value as JSON. */
  body?: unknown
  /** Statuses that count as a success, such as `[404, 409]`. */
  okStatus?: readonly number[]
}

/** Records one call. `Body` is the type of the JSON that it answers with. */
export type ChainCall = <Body = unknown>(
  method: string, path: string | FutureValue<string>, options?: CallOptions
) => FutureCall<Body>

export interface ChainOptions extends BatchOptions {
  /**
   * Runs all calls in one transaction.
   * @default false
   */
  atomic?: boolean
}

export type ChainResponse<Body> = unknown extends Body ? Response : { json: () => Promise<Body> } & Response

/** What was returned, with a `Response` for each call and an array of them for each `.map`. */
export type ChainResult<Returned> = Returned extends { readonly [CALL]: infer Body }
  ? ChainResponse<Body>
  : Returned extends { readonly [CALLS]: infer Body }
    ? Array<ChainResponse<Body>>
    : { -readonly [Name in keyof Returned]: ChainResult<Returned[Name]> }
