import neostandard from 'neostandard'
import typescript from 'typescript-eslint'

export default [
  ...neostandard({ ts: true, filesTs: ['**/*.cts'], ignores: ['dist', '.tap', 'coverage'] }),
  {
    files: ['{lib,types,bench,example}/**/*.{ts,cts}'],
    plugins: { '@typescript-eslint': typescript.plugin },
    rules: {
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }]
    }
  }
]
