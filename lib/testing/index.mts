// The entry point for `import`.
export type * from '../../types/testing.js'
export { audit } from './index.js'
