import type { OnError, Order } from '../../../types/wire.js'
import { invalidBatch } from '../../shared/batch/errors.js'
import { faultFinder } from './check.js'
import { ORDERS, QuerySchema } from './schemas.js'

const findFault = faultFinder(QuerySchema, { order: `one of ${ORDERS.join(', ')}`, onError: 'continue or stop' })

/** The settings in the query of a batch's own URL. */
export function readQuery (query: unknown): { order?: Order, onError?: OnError } {
  const settings: object = Object(query)
  const fault = findFault(settings)
  if (fault !== undefined) throw invalidBatch(`The query parameter "${fault.field}" ${fault.problem}`)
  return settings
}
