import * as Sentry from '@sentry/node'

const reports = []
Sentry.init({
  dsn: 'http://key@127.0.0.1:9/1',
  // Nothing leaves the process.
  transport: () => ({ send: async () => ({}), flush: async () => true }),
  beforeSend ({ exception, user }) {
    reports.push(`${exception.values[0].value} for ${user.id}`)
    return null
  }
})

// Both calls set their user before either fails.
let release
const bothIn = new Promise((resolve) => { release = resolve })
async function fail ({ params: { user } }) {
  Sentry.setUser({ id: user })
  if (user === 'bo') release()
  await bothIn
  Sentry.captureException(new Error(user))
  return 'reported'
}

const { runBatch } = await import('./traced-app.js')
await runBatch('sentry', { Sentry }, (app) => app.get('/fail/:user', fail), ['/fail/ada', '/fail/bo'])
await Sentry.flush(5000)
console.log(JSON.stringify(reports.sort()))
