// The entry point for `import`.
export type * from '../../types/postgres.js'
export { postgresTransaction } from './index.js'
