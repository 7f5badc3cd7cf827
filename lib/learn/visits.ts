// Knows when a visit of a screen begins and ends.
import type { Preload } from '../shared/preload/preload.js'
import { Recording } from './recording.js'

const IDLE_MS = 2000
const USER_INPUT = ['pointerdown', 'click', 'keydown', 'input', 'wheel']

export interface OpenVisit {
  readonly recording: Recording
  /** By the group of their reads. */
  readonly preloads: Map<number, Preload | undefined>
  readsInFlight: number
}

export class Visits {
  readonly #onEnd: (recording: Recording, isLeaving: boolean) => void
  #open: OpenVisit | undefined
  #location: string | undefined
  /** The URL of the last visit, until `location` has come there. */
  #url: string | undefined
  #hasRead = false
  #idleTimer: ReturnType<typeof setTimeout> | undefined

  /** With `isLeaving`, the page may not live to see a timer. */
  constructor (onEnd: (recording: Recording, isLeaving: boolean) => void) {
    this.#onEnd = onEnd
    const page = globalThis.document?.defaultView
    // Before the app's own listeners, which may begin the next visit.
    for (const name of USER_INPUT) page?.addEventListener(name, () => this.end(), { capture: true, passive: true })
    page?.addEventListener('popstate', () => this.current(), true)
    page?.addEventListener('pagehide', () => this.end(true))
    page?.addEventListener('visibilitychange', () => document.hidden && this.end(true))
  }

  /** No event tells of `pushState`, so `location` is looked at whenever something happens. */
  current (): OpenVisit | undefined {
    const href: string | undefined = globalThis.location?.href
    const hasMoved = href !== this.#location && href !== this.#url
    this.#location = href
    if (href !== undefined && hasMoved) this.begin(href)
    if (href === this.#url) this.#url = undefined
    return this.#open
  }

  begin (url: string | URL): void {
    this.#location = globalThis.location?.href
    const { href } = new URL(url, this.#location ?? 'http://host')
    this.#close(false)
    this.#url = href === this.#location ? undefined : href
    this.#open = { recording: new Recording(href, this.#hasRead), preloads: new Map(), readsInFlight: 0 }
  }

  end (isLeaving = false): void {
    this.current()
    this.#close(isLeaving)
  }

  /** Keeps `visit` open until `ended`, and for a while after. */
  async track (visit: OpenVisit, ended: Promise<void>): Promise<void> {
    this.#hasRead = true
    clearTimeout(this.#idleTimer)
    visit.readsInFlight++
    await ended
    if (--visit.readsInFlight > 0 || visit !== this.#open) return
    this.#idleTimer = setTimeout(() => this.#close(false), IDLE_MS)
    // It must not keep Node running.
    Object(this.#idleTimer).unref?.()
  }

  #close (isLeaving: boolean): void {
    const visit = this.#open
    this.#open = undefined
    clearTimeout(this.#idleTimer)
    for (const preload of visit?.preloads.values() ?? []) preload?.expire()
    if (visit) this.#onEnd(visit.recording, isLeaving)
  }
}
