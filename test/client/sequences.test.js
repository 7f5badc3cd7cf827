import t from 'tap'
import { serve } from './helpers.js'
import { addSequenceRoutes, compareSequences, play, sampleSequences } from './sequences.js'

t.test('sequences of calls give the same answers and the same server state as plain fetch', async (t) => {
  let stateOf
  const { origin, client, batches } = await serve(t, {}, (app) => { stateOf = addSequenceRoutes(app) })
  const playWith = (settings, order) => play({ ...settings, send: order ? client({ order, windowMs: 0 }) : fetch })
  await compareSequences(t, { origin, stateOf, playWith, sequences: sampleSequences(60, { keepsCookies: false }) })
  t.ok(batches.length > 100, `${batches.length} batches`)
})
