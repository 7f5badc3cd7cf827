// Gives parsed JSON back the digits that doubles lose, as in a 64-bit id.
// Node 20 has no JSON.rawJSON and no source text in a reviver, so a text with such numbers is
// parsed a second time with them in quotes. That copy shows where they stand.
import { ExactNumber, isContainer, keysOf, type Container } from './json.js'

/** Up to 15 digits and two-digit exponents always survive a double. Most texts stop at this test. */
const MAYBE_LONG = /(?:^|[\s:,[])-?\d(?:[\d.]{15}|[\d.]*[eE][+-]?\d{3})/
const QUOTE_OR_NUMBER = /"|-?\d[\d.eE+-]*/g

export function mayLoseDigits (text: string): boolean {
  return MAYBE_LONG.test(text)
}

/**
 * Takes `value`, which was parsed from `text`, and puts an ExactNumber wherever parsing lost digits.
 * If `value` was reshaped after parsing, `reshape` must do the same to that copy.
 */
export function restoreDigits (value: unknown, text: string, reshape = (quotedCopy: unknown) => quotedCopy): unknown {
  const quoted = mayLoseDigits(text) ? quoteLongNumbers(text) : undefined
  if (quoted === undefined) return value

  const top = { value }
  const pairs: Array<[Container, Container]> = [[top, { value: reshape(JSON.parse(quoted)) }]]
  for (let pair = pairs.pop(); pair !== undefined; pair = pairs.pop()) {
    const [plain, quotedCopy] = pair
    for (const key of keysOf(quotedCopy)) {
      const parsed = plain[key]
      const exact = quotedCopy[key]
      if (typeof exact === 'string' && parsed === Number(exact)) plain[key] = new ExactNumber(exact)
      // A number that `reshape` has turned into text.
      else if (typeof exact === 'string' && parsed !== exact && parsed === String(Number(exact))) plain[key] = exact
      else if (isContainer(parsed) && isContainer(exact) && Object.hasOwn(plain, key)) pairs.push([parsed, exact])
    }
  }
  return top.value
}

/** One pass over valid JSON. `undefined` when no number needs quotes. */
function quoteLongNumbers (text: string): string | undefined {
  const tokens = new RegExp(QUOTE_OR_NUMBER)
  const parts: string[] = []
  let copiedTo = 0
  for (let match = tokens.exec(text); match !== null; match = tokens.exec(text)) {
    const [token] = match
    if (token === '"') {
      tokens.lastIndex = endOfString(text, tokens.lastIndex)
    } else if (MAYBE_LONG.test(token) && String(Number(token)) !== token) {
      parts.push(text.slice(copiedTo, match.index), token)
      copiedTo = tokens.lastIndex
    }
  }
  return parts.length === 0 ? undefined : [...parts, text.slice(copiedTo)].join('"')
}

/** The place after the quote that closes the string whose content starts at `start`. */
function endOfString (text: string, start: number): number {
  let at = start
  while (text[at] !== '"') at += text[at] === '\\' ? 2 : 1
  return at + 1
}
