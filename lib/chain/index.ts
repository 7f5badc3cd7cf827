export type * from '../../types/chain.js'
export { chain } from './chain.js'
export { preload } from './preload.js'
