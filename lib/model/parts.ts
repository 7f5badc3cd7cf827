// An answer that has not been put together yet.

/** Text or bytes, with their length in bytes. */
export interface Part {
  body: string | Buffer
  length: number
}

export function lengthOf (parts: readonly Part[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0)
}

/** Each part is written once, straight into the buffer. */
export function toBuffer (parts: readonly Part[]): Buffer {
  const whole = Buffer.allocUnsafe(lengthOf(parts))
  let filled = 0
  for (const { body, length } of parts) {
    if (typeof body !== 'string') filled += body.copy(whole, filled)
    // Text with a byte for each character is ASCII, which needs no encoding.
    else filled += whole.write(body, filled, length, body.length === length ? 'latin1' : 'utf8')
  }
  return whole.subarray(0, filled)
}
