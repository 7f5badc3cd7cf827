import { buildApp } from './app.js'

const app = await buildApp()
const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
console.log(`The example is running at ${origin}`)

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close())
