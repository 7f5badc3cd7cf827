/**
 * Lists `roots` in their order, each behind whatever it needs. Linear, and without recursion.
 * Nodes in `listed` are left out, and the new ones are added to it.
 */
export function needsFirst<T> (
  roots: readonly T[],
  needsOf: (node: T) => readonly T[],
  onCycle: (first: T, cycle: T[]) => Error,
  listed = new Set<T>()
): T[] {
  const sorted: T[] = []
  const path = new Set<T>()
  const stack: Array<{ node: T, needs: Iterator<T> }> = []
  const enter = (node: T): void => {
    if (listed.has(node)) return
    if (path.has(node)) {
      const nodes = [...path]
      throw onCycle(node, nodes.slice(nodes.indexOf(node)))
    }
    path.add(node)
    stack.push({ node, needs: needsOf(node).values() })
  }

  for (const root of roots) {
    enter(root)
    for (let top = stack.at(-1); top !== undefined; top = stack.at(-1)) {
      const need = top.needs.next()
      if (need.done === true) {
        stack.pop()
        path.delete(top.node)
        listed.add(top.node)
        sorted.push(top.node)
      } else {
        enter(need.value)
      }
    }
  }
  return sorted
}
