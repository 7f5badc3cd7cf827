/** Where a text stops being JSON. V8 gives no position for some errors, and quotes the text, which may hold secrets. */
export function placeOfError (text: string): string {
  let [good, bad] = [0, text.length + 1]
  while (bad - good > 1) {
    const middle = Math.floor((good + bad) / 2)
    if (couldGoOn(text.slice(0, middle))) good = middle
    else bad = middle
  }
  const lines = text.slice(0, good).split(/\r\n|\r|\n/)
  const place = `line ${lines.length}, column ${`${lines.at(-1)}`.length + 1}`
  return good === text.length ? `${place}, where it ends. Was it cut short?` : place
}

function couldGoOn (start: string): boolean {
  try {
    JSON.parse(start)
    return true
  } catch (error) {
    const { message } = error as Error
    return message.startsWith('Unexpected end') || Number(/ JSON at position (\d+)/.exec(message)?.[1]) >= start.length
  }
}
