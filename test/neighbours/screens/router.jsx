// The same shop on React Router's loaders and TanStack Query. A loader fetches before `location` changes.
import { QueryClient, QueryClientProvider, useQuery } from '@tanstack/react-query'
import { createRoot } from 'react-dom/client'
import { Link, Outlet, RouterProvider, createBrowserRouter, useLoaderData } from 'react-router'
import { get } from './api.js'

const queries = new QueryClient()
const query = (path, staleTime) => ({
  queryKey: [path],
  queryFn: async () => (await get(`/api${path}`)).json(),
  staleTime
})

/** Each screen waits for the user, whom the app then keeps. */
const loading =
  (pathOf) =>
    async ({ params, request }) => {
      window.learner?.visit(request.url)
      await queries.ensureQueryData(query('/me', Infinity))
      return queries.fetchQuery(query(pathOf(params)))
    }

function Fetched ({ path, children }) {
  const { data } = useQuery(query(path))
  return [data ?? []].flat().map((record) => (
    <div key={record.id}>
      {record.title}
      {children?.(record)}
    </div>
  ))
}
const customerOf = ({ customerId }) => <Fetched path={`/customers/${customerId}`} />
const screen = (path, pathOf, show) => ({
  path,
  loader: loading(pathOf),
  Component: () => show(useLoaderData()),
  HydrateFallback: () => null
})

const router = createBrowserRouter([
  {
    path: '/',
    element: (
      <>
        {window.links.map((to) => (
          <Link key={to} to={to} data-to={to}>
            ·
          </Link>
        ))}
        <Outlet />
      </>
    ),
    children: [
      screen(
        'orders',
        () => '/orders?_end=10',
        (orders) =>
          orders.map((order) => (
            <div key={order.id}>
              {order.title}
              {customerOf(order)}
            </div>
          ))
      ),
      screen(
        'orders/:id',
        ({ id }) => `/orders/${id}`,
        (order) => (
          <>
            <Fetched path={`/products?id=${order.productIds.join(',')}`} />
            <Fetched path={`/customers/${order.customerId}`}>
              {({ cityId }) => <Fetched path={`/cities/${cityId}`} />}
            </Fetched>
          </>
        )
      ),
      screen(
        'product/:slug',
        ({ slug }) => `/products/${slug}`,
        ({ id }) => <Fetched path={`/reviews?productId=${id}`}>{customerOf}</Fetched>
      )
    ]
  }
])
createRoot(document.querySelector('main')).render(
  <QueryClientProvider client={queries}>
    <RouterProvider router={router} />
  </QueryClientProvider>
)
