// Each tracer changes the whole process, so each runs in a program of its own.
import { each } from '../helpers.js'
import { run } from './helpers.js'

const traced = async (program, dispatch) =>
  JSON.parse((await run(process.execPath, `programs/${program}.js`, dispatch)).stdout)

each(
  "recipe: with OpenTelemetry, the batch's span keeps its name and each call has one in its trace",
  async (t, _build, dispatch) => {
    t.strictSame(await traced('otel', dispatch), { name: 'POST /multiplex', routes: ['/cat', '/dog', '/multiplex'] })
  }
)

each('recipe: Sentry reports each error under its own user', async (t, _build, dispatch) => {
  t.strictSame(await traced('sentry', dispatch), ['ada for ada', 'bo for bo'])
})
