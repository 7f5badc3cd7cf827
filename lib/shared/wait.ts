/** What `promise` resolves to, or `false` if that takes longer than `milliseconds`. It leaves no timer behind. */
export function within<Value> (milliseconds: number, promise: Promise<Value>): Promise<Value | false> {
  let timer: ReturnType<typeof setTimeout> | undefined
  const timeIsUp = new Promise<false>((resolve) => { timer = setTimeout(() => resolve(false), milliseconds) })
  return Promise.race([promise, timeIsUp]).finally(() => clearTimeout(timer))
}
