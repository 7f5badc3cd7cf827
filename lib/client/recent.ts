const MAX_ENTRIES = 1000

/** A set that forgets its oldest entry when it is full. */
export class RecentSet extends Set<string> {
  override add (entry: string): this {
    const [oldest = entry] = this
    if (this.size >= MAX_ENTRIES) this.delete(oldest)
    return super.add(entry)
  }
}
