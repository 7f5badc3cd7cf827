/** `undefined` when `make` throws. */
export function attempt<Value> (make: () => Value): Value | undefined {
  try {
    return make()
  } catch {}
}
