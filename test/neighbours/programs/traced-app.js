import Fastify from 'fastify'
import multiplex from 'fastify-multiplex'
import { recipe } from '../../recipes.js'

/** Sets an app up by a recipe, and posts one batch to it over a socket. Import this after the tracer has started. */
export async function runBatch (name, scope, addRoutes, paths) {
  const app = Fastify()
  const register = (plugin, options) => app.register(plugin, { ...options, dispatch: process.argv[2] })
  await recipe(name, { ...scope, app: { register }, multiplex })
  addRoutes(app)
  const body = JSON.stringify(paths.map((path) => ({ path })))
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  await (
    await fetch(`${origin}/multiplex`, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  ).text()
  await app.close()
}
