export type * from '../../types/chain.js'
export { chain } from './chain.js'
export { asJson, unique } from './lists.js'
export { preload } from './preload.js'
