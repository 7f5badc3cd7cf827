/** A small linear congruential generator, so that a seed always draws the same. */
export class Random {
  #state: number

  constructor (seed: number) {
    this.#state = 1 + Math.abs(seed) % (2 ** 31 - 2)
    // Neighbouring seeds would start alike.
    for (let warm = 0; warm < 3; warm++) this.below(1)
  }

  below (limit: number): number {
    this.#state = (this.#state * 48271) % (2 ** 31 - 1)
    return this.#state % limit
  }

  pick<Choice> (...choices: [Choice, ...Choice[]]): Choice {
    return choices[this.below(choices.length)] as Choice
  }
}
