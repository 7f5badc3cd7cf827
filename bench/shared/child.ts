// A server in a child process, and the questions that its parent asks it.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import type { FastifyInstance } from 'fastify'

export interface Child {
  readonly port: number
  readonly origin: string
  ask: <Answer>(question: string) => Promise<Answer>
  stop: () => Promise<void>
}

export async function startChild (file: URL, args: string[], execArgv: string[] = []): Promise<Child> {
  const child = fork(file, args, { execArgv })
  const exited = once(child, 'exit')
  const answer = async <Answer>(): Promise<Answer> => {
    const [message] = await Promise.race([once(child, 'message'), exited])
    if (child.exitCode !== null || child.signalCode !== null) throw new Error(`The server for ${args[0]} has died`)
    return message
  }
  const port = await answer<number>()
  return {
    port,
    origin: `http://127.0.0.1:${port}`,
    ask (question) {
      child.send(question)
      return answer()
    },
    async stop () {
      if (child.connected) child.disconnect()
      await exited
    }
  }
}

/** The child's side. It ends with its parent, however that ends. */
export async function serveParent (app: FastifyInstance, answers: Record<string, () => unknown>): Promise<void> {
  process.on('disconnect', () => process.exit())
  process.on('message', async (question: string) => process.send?.(await answers[question]?.()))
  process.send?.(await listen(app))
}

/** Returns the port. */
export async function listen (app: FastifyInstance): Promise<number> {
  return Number(new URL(await app.listen({ host: '127.0.0.1', port: 0 })).port)
}

export function cpuMicroseconds (): number {
  const { user, system } = process.cpuUsage()
  return user + system
}

/** The most resident memory so far. On Linux, `maxRSS` starts at the parent's, which would hide a rise. */
export function peakBytes (): number {
  const status = '/proc/self/status'
  const own = existsSync(status) ? /VmHWM:\s*(\d+)/.exec(readFileSync(status, 'latin1'))?.[1] : undefined
  return Number(own ?? process.resourceUsage().maxRSS) * 1024
}

/** The dispatcher that a child's first argument names. */
export function dispatcherArgument (): 'inject' | 'routing' {
  return process.argv[2] === 'routing' ? 'routing' : 'inject'
}
