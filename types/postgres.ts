/** What is used of a `pg` Pool. The handle is one of its clients. */
export interface PostgresPool {
  connect: () => Promise<PostgresClient>
  readonly options?: { readonly max?: number | undefined }
}

export interface PostgresClient {
  query: (text: string) => Promise<{ command: string }>
  release: (destroy?: boolean) => void
  on: (event: 'error', listener: () => void) => unknown
  off: (event: 'error', listener: () => void) => unknown
}

/** Any other library. The handle is its own. */
export interface PostgresLibrary<Handle> {
  /** Calls `work` in a transaction, commits when that resolves, and rolls back when it rejects. */
  transaction: (work: (handle: Handle) => Promise<void>) => PromiseLike<unknown>
  /** Sends one statement, which has no parameters. Its result is not read. */
  query: (handle: Handle, text: string) => PromiseLike<unknown>
}

export interface PostgresOptions {
  /**
   * The most groups that hold a connection at once. The others wait.
   * @default half of a `pg` pool, and 4 otherwise
   */
  maxOpen?: number
  /**
   * Before each call of a group, these and the role go back to what they were before its first call.
   * @default []
   * @example ['app.tenant']
   */
  settings?: readonly string[]
}
