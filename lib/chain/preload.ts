// Sends recorded reads at once, and gives each result to the first later call that would have got the same.
import type { CallFor, PreloadOptions } from '../../types/chain.js'
import type { MultiplexFetch } from '../../types/client.js'
import { Preload, preloadingOf } from '../shared/preload/preload.js'
import { READ, runRecording } from './record.js'
import { fail } from './placeholder.js'

/** Resolves when the batch is over, and never rejects. It throws for a recording that has a write. */
export function preload<Paths = unknown> (
  fetch: MultiplexFetch<Paths>, record: (call: CallFor<Paths>) => unknown, options: PreloadOptions = {}
): Promise<void> {
  const { basePath, onPreload, ...init } = options
  const client = preloadingOf(fetch)
  if (onPreload !== undefined && typeof onPreload !== 'function') fail('"onPreload" must be a function')
  const subs = runRecording(record, basePath).steps.map(({ sub, label }) =>
    READ.test(`${sub.method}`) ? sub : fail(`preload cannot take a write: ${label}`))
  return new Preload(client, subs, init, onPreload && ((report) => onPreload(report))).done.then(() => {})
}
