/** A Map or a WeakMap. */
interface MapLike<Key, Value> {
  get: (key: Key) => Value | undefined
  set: (key: Key, value: Value) => unknown
}

/** The value at `key`, which is made and stored on first use. Node 20 has no `getOrInsertComputed`. */
export function getOrCreate<Key, Value> (map: MapLike<Key, Value>, key: Key, create: () => NoInfer<Value>): Value {
  const known = map.get(key)
  if (known !== undefined) return known
  const value = create()
  map.set(key, value)
  return value
}
