// Decides which task runs when. It knows nothing of what a task is.
import { AsyncResource } from 'node:async_hooks'
import { MAX_SLICE_MS, TimeSlice } from './time-slice.js'

/**
 * Tasks start in waves, with a microtask between them in which earlier ones do their work. That shows when a batch
 * has kept the event loop for too long, and must give others a turn. Until then all start in one, as DataLoader needs.
 */
const WAVE = 5

export interface Task<Self> {
  /** The index of the stage that lists it. */
  readonly stage: number
  /** Tasks in this or a later stage that wait for it. */
  readonly dependents: readonly Self[]
  /** The same, but they wait only for its first turn. */
  readonly followers: Self[]
  /** How many tasks it still waits for. */
  waitingFor: number
}

/**
 * Frees the place of a task. With `parts` it is not over: they run as tasks of its stage, and it runs again
 * once it waits for nothing.
 */
export type Finish<T> = (task: T, parts?: readonly T[]) => void

/**
 * Runs the stages one after another. Within a stage, a task starts as soon as the tasks it
 * waits for are done and fewer than `concurrency` are running. `run` may call `done` at once.
 */
export function schedule<T extends Task<T>> (
  stages: ReadonlyArray<readonly T[]>,
  concurrency: number,
  run: (task: T, done: Finish<T>) => void
): Promise<void> {
  return new Promise((resolve) => {
    // A task must not start in the async context of the one that happened to finish before it.
    const context = new AsyncResource('fastify-multiplex')
    const slice = new TimeSlice()
    let stage = -1
    let unfinished = 0
    let running = 0
    let ready: T[] = []
    let next = 0
    let advancing = false

    /** `patience` is how long this turn of the event loop may have lasted. */
    function advance (patience: number): void {
      advancing = true
      let started = 0
      while (unfinished === 0 || (running < concurrency && next < ready.length)) {
        if (slice.hasLasted(patience)) return slice.renew(startWaves)
        if (unfinished === 0) {
          const tasks = stages[++stage]
          if (tasks === undefined) return resolve()
          unfinished = tasks.length
          ready = tasks.filter((task) => task.waitingFor === 0)
          next = 0
        } else {
          running++
          run(ready[next++] as T, done)
          if (++started === WAVE) return queueMicrotask(nextWave)
        }
      }
      advancing = false
    }

    function nextWave (): void {
      advance(MAX_SLICE_MS)
    }

    /**
     * In a microtask like the later waves, or the first would have its bodies read before they start. It has half
     * the patience, so that tasks that become ready together are left time to start in one turn.
     */
    function startWaves (): void {
      queueMicrotask(() => advance(MAX_SLICE_MS / 2))
    }

    function release (waiting: readonly T[]): void {
      for (const task of waiting) {
        task.waitingFor--
        if (task.waitingFor === 0 && task.stage === stage) ready.push(task)
      }
    }

    function done (task: T, parts?: readonly T[]): void {
      running--
      if (task.followers.length > 0) release(task.followers.splice(0))
      if (parts === undefined) {
        unfinished--
        release(task.dependents)
      } else {
        unfinished += parts.length
        for (const waiting of [...parts, task]) {
          if (waiting.waitingFor === 0) ready.push(waiting)
        }
      }
      // The loop above carries on by itself, so a long chain never deepens the stack.
      if (advancing || (unfinished > 0 && next === ready.length)) return
      advancing = true
      context.runInAsyncScope(startWaves)
    }

    startWaves()
  })
}
