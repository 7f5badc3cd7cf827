/** Ends the command with one line and exit status 2: bad usage, a bad file or no server. */
export class Problem extends Error {}
