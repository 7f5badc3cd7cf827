// What `import` gets: the same function as `require`.
import { fastifyMultiplex } from './server/plugin/register.js'

export type * from '../types/index.js'
export { fastifyMultiplex }
export default fastifyMultiplex
