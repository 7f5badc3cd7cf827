/** Works through `jobs` with one job at a time in each lane, as a browser does with its connections. */
export async function inLanes<Job> (
  lanes: ReadonlyArray<(job: Job) => Promise<unknown>>, jobs: Iterable<Job>
): Promise<void> {
  const queue = jobs[Symbol.iterator]()
  await Promise.all(lanes.map(async (run) => {
    for (let job = queue.next(); job.done !== true; job = queue.next()) await run(job.value)
  }))
}
