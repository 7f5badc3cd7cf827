import { spawnSync } from 'node:child_process'
import t from 'tap'
import { serve } from '../client/helpers.js'
import { root } from '../recipes.js'
import { commandFor, refuses, run } from './helpers.js'

async function start (t) {
  const served = await serve(t)
  return { ...served, bench: commandFor(t, `${served.origin}/multiplex`) }
}
const har = (...entries) => ({ log: { entries } })
const pairs = (values) =>
  Object.entries(values).flatMap(([name, list]) => [list].flat().map((value) => ({ name, value })))

t.test('a list gives the same calls however it was saved', async (t) => {
  const { origin, bench, batches } = await start(t)
  const text = `# my page\n/text/é\n\n  get ${origin}/text/a/../b?c=d%20e#top HTTP/1.1 # why\n` +
    '"/text/a,b"\nhttp://127.0.0.1:9/other\nDELETE /echo\n'
  const wide = Buffer.from(`\ufeff${text}`, 'utf16le')
  const saved = [
    text,
    `\ufeff${text}`,
    text.replaceAll('\n', '\r\n'),
    text.replaceAll('\n', '\r'),
    wide,
    wide.subarray(2),
    Buffer.from(wide).swap16(),
    Buffer.from(wide.subarray(2)).swap16()
  ]
  for (const content of saved) {
    const { status, report } = await bench(content, '--json')
    t.strictSame([status, report.leftOut], [0, { 'to another origin': 1, 'that write (see --writes)': 1 }])
    t.strictSame(
      batches.at(-1).subs.map((sub) => sub.path),
      ['/text/%C3%A9', '/text/b?c=d%20e', '/text/a,b']
    )
  }
})

t.test('a batch in the wire format is sent as its direct twins would be', async (t) => {
  const { bench, batches, ran } = await start(t)
  const text = `[{"Path":"echo","queryParams":{"a":[1,"é"]},"headers":{"Accept":"a/b"},"dependsOn":[],"id":null},
    {"method":"post","path":"/echo","body":{"id":9007199254740993}},
    {"method":"DELETE","path":"/echo","body":"/w==","bodyEncoding":"base64"},
    {"path":"/echo","dependsOn":["a"]},{"path":"/multiplex"},
    {"method":"POST","path":"/echo","body":"${'x'.repeat(16_000)}"}]`
  t.equal((await bench(text, '--json')).report.calls, 1)
  t.notMatch(ran.join(), /POST|DELETE/, 'no write without --writes')
  const { report } = await bench(text, '--json', '--writes', '--header', 'X-Tenant: acme')
  t.strictSame(Object.values(report.leftOut), [1, 1, 1])
  t.match(batches.at(-1), {
    headers: { 'x-tenant': 'acme' },
    subs: [
      { path: '/echo?a=1&a=%C3%A9', headers: { accept: 'a/b' } },
      { body: '{"id":9007199254740993}' },
      { body: '/w==', bodyEncoding: 'base64' }
    ]
  })
  t.match((await bench({ path: '/text/a' })).stdout, /^1 call, which/)

  const headers = { 'content-type': 'application/x-www-form-urlencoded' }
  await bench(
    [
      { method: 'POST', path: '/echo', headers, body: { a: [1, 'b c'] } },
      { method: 'POST', path: '/echo' }
    ],
    '--writes'
  )
  t.equal(batches.at(-1).subs[0].body, 'a=1&a=b+c')
})

t.test(
  'of a HAR it keeps what the client would batch, with headers and cookies, and says why it left the rest',
  async (t) => {
    const { origin, bench, batches } = await start(t)
    const entry = (path, { headers = {}, ...request } = {}, more) => ({
      request: { method: 'GET', url: origin + path, headers: pairs(headers), ...request },
      ...more
    })
    const posting = (headers, postData) => entry('/echo', { method: 'POST', headers, postData })
    const { report } = await bench(
      har(
        entry(
          '/text/a',
          {
            headers: {
              ':authority': 'x',
              Host: 'x',
              Cookie: ['a=1', 'b=2'],
              accept: ['a/b', 'c/d'],
              authorization: 'expired'
            }
          },
          { _resourceType: 'XHR' }
        ),
        entry(
          '/text/b',
          { cookies: pairs({ a: '1', b: '2' }) },
          { response: { content: { mimeType: 'application/json' } } }
        ),
        entry('/text/c', { headers: { 'sec-fetch-dest': 'empty' } }),
        posting({ 'content-length': '2' }, { mimeType: 'text/plain', text: 'é' }),
        entry('/app.js', {}, { _resourceType: 'script' }),
        entry('/a.png', { headers: { 'Sec-Fetch-Dest': 'image' } }),
        entry('/', {}, { response: { content: { mimeType: 'text/html' } } }),
        entry('/echo', { method: 'OPTIONS', headers: { 'access-control-request-method': 'PUT' } }),
        entry('/live', { headers: { upgrade: 'websocket' } }),
        entry('/events', { headers: { accept: 'text/event-stream' } }),
        entry('/echo', { headers: { 'a b': '1' } }),
        posting({ 'content-length': '9' }),
        posting({ 'content-length': '9' }, { text: 'short' }),
        posting({}, { text: 'untyped' }),
        entry('/echo', { headers: { 'content-range': 'x' } }),
        entry('', { url: 'data:,x' }),
        entry('', { url: 'nonsense' }),
        null
      ),
      '--json',
      '--writes',
      '--header',
      'authorization: fresh'
    )
    t.strictSame(
      [report.calls, report.batches, report.leftOut],
      [
        4,
        2,
        {
          'not made by fetch or XHR': 5,
          'for an event stream': 1,
          'with a method or header that HTTP does not allow': 1,
          'whose body the HAR does not hold': 2,
          'with a body that the client sends directly': 2,
          'to another origin': 1,
          'without a method or a URL': 2
        }
      ]
    )
    t.match(
      batches.find(({ subs }) => subs.length === 2),
      { headers: { cookie: 'a=1; b=2', authorization: 'fresh' }, subs: [{ headers: { accept: 'a/b, c/d' } }, {}] }
    )
  }
)

t.test('a bad file gets one line that does not quote it, and nothing is sent', async (t) => {
  const { origin, bench, wire } = await start(t)
  const cases = [
    ['', /has no call to batch at http:\S+\n/],
    ['POST /echo', /Left out: 1 that write/],
    ['/a\nsecret', /Line 2 of the file is neither/],
    ['http://', /Line 1/],
    ...['/a,', 'GET\t/a\t200', '/a?b=c d', 'see /a', '/a\\b'].map((line) => [line, /Line 1/]),
    ['http://127.0.0.1:9/a', /to http:\/\/127.0.0.1:9, name that with --from/],

    [Buffer.from('/é', 'latin1'), /not text in UTF-8 or UTF-16/],
    [Buffer.from([255, 254, 0, 0, 47, 0, 0, 0]), /not text/],
    ['{"secret":', /not valid JSON/],
    [{ log: 1 }, /no list of entries/],
    [har(null), /1 without a method or a URL\n/],
    [[{ path: '/a' }, 'secret'], /index 1 is wrong: It needs a "path"/],
    [[{ path: '/a', secret: 1 }], /unknown, or given twice/],
    [[{ path: '/a', Path: '/b' }], /given twice/],
    [[{ path: '/a', headers: ['secret'] }], /objects of plain values/],
    [[{ path: 'http://other.test/secret' }], /absolute URL/]
  ]
  for (const [content, message] of cases) {
    const outcome = await bench(content)
    refuses(t, outcome, message)
    t.notMatch(outcome.stderr, /secret/)
  }
  refuses(t, await run(['bench', origin, 'no such file']), /"no such file" cannot be read \(ENOENT\)/)
  t.strictSame(wire, [])
})

t.test('bad usage gets one line that repeats no argument', async (t) => {
  const good = ['bench', 'http://127.0.0.1:9/multiplex', 'file']
  const cases = [
    [[], /Usage/],
    [['test', ...good.slice(1)], /Usage/],
    [good.slice(0, 2), /Usage/],
    [[...good, 'secret'], /Usage/],
    [[...good, '--secret'], /option is unknown/],
    [[...good, '--rounds', '0'], /--rounds must be/],
    [[...good, '--skip', ''], /--skip needs/],
    [[...good, '--from', 'secret'], /--from must be/],
    [[...good, '--header', 'secret'], /name: value/],
    [[...good, '--header', 'a: secret\nb: c'], /name: value/],
    [['bench', 'localhost:3000', 'file'], /full URL/],
    [['bench', 'http://', 'file'], /full URL/],
    [['bench', 'http://me:secret@127.0.0.1:9/', 'file'], /Use --header/]
  ]
  for (const [args, message] of cases) {
    const outcome = await run(args)
    refuses(t, outcome, message)
    t.notMatch(outcome.stderr, /secret/)
  }
})

t.test('the program gives the exit status, and has help', async (t) => {
  const program = (...args) =>
    spawnSync(process.execPath, ['dist/lib/cli/index.js', ...args], { cwd: root, encoding: 'utf8' })
  t.match(program('--help'), { status: 0, stdout: /--writes/ })
  t.match(program(), { status: 2, stderr: /Usage/ })
})

t.test('a HAR of another origin, with forms, base64, cached entries and no resource types', async (t) => {
  const { origin, bench, batches } = await start(t)
  const from = 'https://recorded.test'
  const entry = (path, { headers = {}, ...request } = {}, more) => ({
    request: { method: 'GET', url: from + path, headers: pairs(headers), ...request },
    ...more
  })
  const posting = (postData) => entry('/status/200', { method: 'POST', headers: { origin: from }, postData })
  const { report } = await bench(
    har(
      entry('/text/a.css', { headers: { 'X-Requested-With': 'XMLHttpRequest', referer: `${from}/page` } }),
      entry('/text/skipped'),
      posting({ mimeType: 'application/x-www-form-urlencoded', params: pairs({ a: 'é &' }) }),
      posting({ mimeType: 'a/b', text: '/w==', encoding: 'base64' }),
      posting({ mimeType: 'multipart/form-data', params: [{ name: 'file' }] }),
      entry('/style', { headers: { accept: 'text/css,*/*' } }),
      entry('/a.js'),
      entry('/a', {}, { _fromCache: 'disk' }),
      entry('/a', {}, { _fetchType: 'Memory Cache' }),
      entry('/a', {}, { response: { status: 200, bodySize: 0, content: { size: 9 } } }),
      entry('/poll', {}, { response: { status: 0 } }),
      entry('/poll', {}, { time: 25_000 })
    ),
    '--json',
    '--writes',
    '--from',
    from,
    '--skip',
    'skipped'
  )
  t.strictSame([report.safe, report.calls, Object.values(report.leftOut)], [true, 3, [1, 1, 2, 3, 2]])
  t.match(
    batches.find(({ subs }) => subs.length === 2),
    { headers: { origin }, subs: [{ body: 'a=%C3%A9+%26' }, { body: '/w==' }] }
  )
  t.equal(batches[0].headers.referer, `${origin}/page`)
})
