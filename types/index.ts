export type * from './fastify.js'
export type * from './options.js'
export type * from './wire.js'
