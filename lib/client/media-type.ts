export function hasType ({ headers }: Response, type: RegExp): boolean {
  return type.test(headers.get('content-type') ?? '')
}
