import type { MultiplexSubRequest } from '../../../types/wire.js'

/** What the `atomic` option does. No id has a "#", so the name of the group is free. */
export function inOneGroup (subs: readonly MultiplexSubRequest[]): MultiplexSubRequest[] {
  return subs.map((sub) => ({ ...sub, atomicityGroup: '#atomic' }))
}
