import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

/** Runs a program in this folder, without tap's loaders, and gives what it printed. */
export async function run (command, ...args) {
  const env = { PATH: process.env.PATH, HOME: process.env.HOME, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' }
  return await promisify(execFile)(command, args, { cwd: import.meta.dirname, env, timeout: 90_000 })
}
