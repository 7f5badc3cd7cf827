const MAX_ENTRIES = 1000

/** For what the server remembers under keys that clients choose. It starts afresh when it is full. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  override set (key: Key, value: Value): this {
    if (this.size >= MAX_ENTRIES) this.clear()
    return super.set(key, value)
  }
}
