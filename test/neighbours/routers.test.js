// The recipes of docs/learn.md that need a router.
import { setTimeout as sleep } from 'node:timers/promises'
import { createMemoryHistory, createRootRoute, createRoute, createRouter } from '@tanstack/react-router'
import { createMemoryRouter } from 'react-router'
import t from 'tap'
import { site } from '../learn/helpers.js'
import { recipe } from '../recipes.js'

async function check (t, connect) {
  const { page, wire } = await site(t, (path) => ({ ownerId: path.length + 100 }))
  const { get, learner } = page({})
  const navigate = await connect(learner, async ({ params }) =>
    get(`/owners/${(await get(`/orders/${params.id}`)).ownerId}`)
  )
  const requests = []
  for (const id of [11, 123]) {
    await navigate(`/orders/${id}`)
    await sleep(10)
    requests.push(wire.splice(0).length)
  }
  t.strictSame(requests, [2, 1])
}

t.test('recipe: React Router', (t) =>
  check(t, async (learner, loader) => {
    const routes = [{ index: true }, { path: 'orders/:id', loader }]
    const router = await recipe('react-router', { createBrowserRouter: createMemoryRouter, learner, routes }, 'router')
    return (url) => router.navigate(url)
  })
)

t.test('recipe: TanStack Router', (t) =>
  check(t, async (learner, loader) => {
    const root = createRootRoute()
    const routeTree = root.addChildren([createRoute({ getParentRoute: () => root, path: '/orders/$id', loader })])
    const router = createRouter({
      routeTree,
      history: createMemoryHistory(),
      isServer: false,
      origin: 'http://app.test'
    })
    await recipe('tanstack-router', { router, learner })
    return (url) => {
      router.history.push(url)
      return router.load()
    }
  })
)
