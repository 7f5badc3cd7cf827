// All that we use of TypeBox. The build joins it into this one file, because loading its 200 slows a cold start.
export { Type } from '@sinclair/typebox'
export { TypeCompiler, ValueErrorType } from '@sinclair/typebox/compiler'
