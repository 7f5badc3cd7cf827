// Real multipart clients. Each is pointed at loopback.
import { createRequire } from 'node:module'
import multiplex from 'fastify-multiplex'
import { bareApp, each, listen } from '../helpers.js'
import { recipe } from '../recipes.js'

const require = createRequire(import.meta.url)
const { batchFetchImplementation } = require('@jrmdayn/googleapis-batcher')
const { o } = require('odata')
require('@sap-cloud-sdk/util').setGlobalLogLevel('error')

/** `saved` has the names of the dogs that were committed. Version 2 wraps each entity in `d`. */
async function kennel (build, version) {
  const saved = []
  const wrap = (entity) => (version === 'v2' ? { d: entity } : entity)
  const transaction = async (run) => {
    const names = []
    await run(names)
    saved.push(...names)
  }
  const app = await build({ odata: true, transaction })
  app.get('/Dogs:key', async ({ params: { key }, headers }, reply) =>
    key.includes('1')
      ? wrap({ id: 1, name: 'Zoë', user: headers.authorization })
      : reply.code(404).send({ error: { message: 'No such dog' } })
  )
  app.route({
    method: ['POST', 'PATCH'],
    url: '/Dogs:key?',
    async handler ({ method, body: { name }, multiplex }, reply) {
      if (name === 'cat') return reply.code(422).send({ error: { message: 'Not a dog' } })
      ;(multiplex.transaction ?? saved).push(name)
      return method === 'PATCH' ? reply.code(204).send() : reply.code(201).send(wrap({ id: 2, name }))
    }
  })
  return { saved, origin: await listen(app) }
}

for (const version of ['v4', 'v2']) {
  each(`SAP Cloud SDK for ${version} reads, commits a change set and sees one fail`, async (t, build) => {
    const sdk = require(`@sap-cloud-sdk/odata-${version}`)
    const { origin, saved } = await kennel(build, version)
    class Dog extends sdk.Entity {}
    Object.assign(Dog, { _entityName: 'Dogs', _defaultBasePath: '/', _keys: ['id'] })
    const deSerializers = sdk.defaultDeSerializers
    const field = (...args) => new sdk.FieldBuilder(Dog, deSerializers).buildEdmTypeField(...args)
    const api = {
      entityConstructor: Dog,
      deSerializers,
      schema: { ID: field('id', 'Edm.Int32'), NAME: field('name', 'Edm.String') }
    }
    const dog = (values) => sdk.entityBuilder(api).fromJson(values)
    const create = (name) => new sdk.CreateRequestBuilder(api, dog({ name }))

    const [read, changed, failed] = await new sdk.ODataBatchRequestBuilder('/', [
      new sdk.GetByKeyRequestBuilder(api, { id: 1 }),
      new sdk.BatchChangeSet([create('Åke'), new sdk.UpdateRequestBuilder(api, dog({ id: 1, name: 'Rex' }))]),
      new sdk.BatchChangeSet([create('Lost'), create('cat')])
    ]).execute({ url: origin })
    t.strictSame(
      [read.as(api)[0].name, changed.responses[0].as(api).name, changed.responses[1].httpCode],
      ['Zoë', 'Åke', 204]
    )
    t.strictSame(
      [failed.isSuccess(), failed.httpCode, failed.body.error.message, saved],
      [false, 422, 'Not a dog', ['Åke', 'Rex']]
    )
  })
}

each('o.js reads and writes, with and without a change set', async (t, build) => {
  const { origin, saved } = await kennel(build)
  const plain = await o(`${origin}/`).get('Dogs(1)').post('Dogs', { name: 'Åke' }).batch()
  t.strictSame(
    plain.map(({ status, body }) => [status, body.name]),
    [
      [200, 'Zoë'],
      [201, 'Åke']
    ]
  )

  const handler = o(`${origin}/`)
  handler.config.batch = { ...handler.config.batch, useChangset: true }
  const grouped = await handler.post('Dogs', { name: 'Bo' }).patch('Dogs(1)', { name: 'Rex' }).batch()
  t.strictSame(
    [grouped.map(({ contentId, status }) => [`${contentId}`, status]), saved],
    [
      [
        ['1', 201],
        ['2', 204]
      ],
      ['Åke', 'Bo', 'Rex']
    ]
  )
})

each('recipe: googleapis-batcher gets an answer for every call', async (t, _build, dispatch) => {
  const app = bareApp(t)
  await recipe('google', {
    app: { register: (plugin, options) => app.register(plugin, { ...options, dispatch }) },
    multiplex
  })
  const { origin, saved } = await kennel(() => app)
  const fetch = batchFetchImplementation()
  const headers = { Authorization: 'Bearer ada', 'Content-Type': 'application/json' }
  const [missing, read, made] = await Promise.all([
    fetch(`${origin}/Dogs(9)`, { headers }),
    fetch(`${origin}/Dogs(1)`, { headers }),
    fetch(`${origin}/Dogs`, { method: 'POST', headers, body: '{"name":"Åke"}' })
  ])
  t.strictSame(
    [missing.status, await read.json(), made.status, saved],
    [404, { id: 1, name: 'Zoë', user: 'Bearer ada' }, 201, ['Åke']]
  )
})
