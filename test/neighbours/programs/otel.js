import { createRequire } from 'node:module'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { context } from '@opentelemetry/api'
import { deleteRPCMetadata } from '@opentelemetry/core'
import { registerInstrumentations } from '@opentelemetry/instrumentation'
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'

const exporter = new InMemorySpanExporter()
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
registerInstrumentations({
  instrumentations: [new HttpInstrumentation(), new FastifyOtelInstrumentation({ registerOnInitialization: true })]
})
// The HTTP instrumentation starts when the module is required.
createRequire(import.meta.url)('node:http')

const { runBatch } = await import('./traced-app.js')
await runBatch(
  'otel',
  { context, deleteRPCMetadata },
  (app) => app.get('/dog', async () => 'rex').get('/cat', async () => 'tom'),
  ['/dog', '/cat']
)

const spans = exporter.getFinishedSpans()
const top = spans.find((span) => span.instrumentationScope.name.endsWith('-http'))
const routes = spans
  .filter((span) => span.spanContext().traceId === top.spanContext().traceId)
  .map((span) => span.attributes['http.route'])
console.log(JSON.stringify({ name: top.name, routes: [...new Set(routes.filter(Boolean))].sort() }))
