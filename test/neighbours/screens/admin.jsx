// A shop's back office on react-admin's core, which decides what is fetched and when.
import {
  CoreAdminContext,
  ListBase,
  RecordContextProvider,
  ReferenceArrayFieldBase,
  ReferenceFieldBase,
  ReferenceManyFieldBase,
  ShowBase,
  useListContext,
  useRecordContext
} from 'ra-core'
import jsonServer from 'ra-data-json-server'
import simpleRest from 'ra-data-simple-rest'
import { createRoot } from 'react-dom/client'
import { Link, Route, Routes, useParams } from 'react-router-dom'
import { get } from './api.js'

async function request (url) {
  const response = await get(url)
  return { status: response.status, headers: response.headers, json: await response.json() }
}
const nothing = async () => {}
const authProvider = { checkAuth: () => request('/api/me'), checkError: nothing, login: nothing, logout: nothing }
const dataProvider = { simpleRest, jsonServer }[document.body.dataset.app]('/api', request)

function Title ({ children }) {
  const record = useRecordContext()
  return record
    ? (
      <div>
        {record.title}
        {children}
      </div>
      )
    : null
}
function Rows ({ children }) {
  return useListContext().data?.map((row) => (
    <RecordContextProvider key={row.id} value={row}>
      <Title>{children}</Title>
    </RecordContextProvider>
  ))
}
function Record ({ resource, children }) {
  return (
    <ShowBase resource={resource} id={useParams().id}>
      <Title>{children}</Title>
    </ShowBase>
  )
}
const Table = ({ resource, children }) => (
  <ListBase resource={resource} perPage={10}>
    <Rows>{children}</Rows>
  </ListBase>
)
const Parent = ({ children, ...props }) => (
  <ReferenceFieldBase {...props}>
    <Title>{children}</Title>
  </ReferenceFieldBase>
)
const Children = ({ children, ...props }) => (
  <ReferenceManyFieldBase {...props}>
    <Rows>{children}</Rows>
  </ReferenceManyFieldBase>
)
const products = (
  <ReferenceArrayFieldBase reference='products' source='productIds'>
    <Rows />
  </ReferenceArrayFieldBase>
)
const customer = <Parent reference='customers' source='customerId' />

createRoot(document.querySelector('main')).render(
  <CoreAdminContext dataProvider={dataProvider} authProvider={authProvider}>
    {window.links.map((to) => (
      <Link key={to} to={to} data-to={to}>
        ·
      </Link>
    ))}
    <Routes>
      <Route path='/' element={null} />
      <Route
        path='/orders'
        element={
          <Table key='orders' resource='orders'>
            {customer}
            {products}
          </Table>
        }
      />
      <Route
        path='/orders/:id'
        element={
          <Record key='order' resource='orders'>
            {products}
            <Parent reference='customers' source='customerId'>
              <Parent reference='cities' source='cityId' />
            </Parent>
          </Record>
        }
      />
      <Route
        path='/products/:id'
        element={
          <Record key='product' resource='products'>
            <Children reference='reviews' target='productId'>
              {customer}
            </Children>
          </Record>
        }
      />
      <Route
        path='/cities'
        element={
          <Table key='cities' resource='cities'>
            <Children reference='customers' target='cityId' />
          </Table>
        }
      />
      <Route
        path='/reviews'
        element={
          <Table key='reviews' resource='reviews'>
            <Parent reference='customers' source='customerId'>
              <Parent reference='cities' source='cityId' />
            </Parent>
          </Table>
        }
      />
    </Routes>
  </CoreAdminContext>
)
