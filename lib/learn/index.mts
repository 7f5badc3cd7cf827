// The entry point for `import`, which the build turns into one file.
export * from './index.js'
