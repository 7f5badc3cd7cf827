import type { AuditReport, AuditRoute, AuditStatuses } from '../../types/testing.js'

const escape = (text: string): string => text.replace(/[\\|*`<[]/g, '\\$&').replace(/\s+/g, ' ')

export function asMarkdown ({ routes, differences, unproven, notes }: Omit<AuditReport, 'toString'>): string {
  const users = [...new Set(routes.flatMap(({ statuses }) => Object.keys(statuses)))]
  const head = ['Route', 'Batchable', ...users.map((user) => `${user}: direct / batched`)]
  const cells = ({ method, url, batchable, statuses }: AuditRoute): string[] =>
    [`${method} ${url}`, batchable ? 'yes' : 'no', ...users.map((user) => describe(statuses[user]))]
  const table = [head, head.map(() => '---'), ...routes.map(cells)].map((row) => `| ${row.map(escape).join(' | ')} |`)
  const list = (title: string, lines: string[]): string[] =>
    lines.length === 0 ? [] : ['', `${title}:`, '', ...lines.map((line) => `- ${escape(line)}`)]
  return [
    ...table,
    ...list('Differences', differences.map(({ message }) => message)),
    ...list('Not proven, because no call got a 2xx', unproven),
    ...list('Notes', notes)
  ].join('\n')
}

function describe (statuses: AuditStatuses | undefined): string {
  if (statuses === undefined) return 'not called'
  return [statuses.direct, statuses.batched].map((status) => status ?? 'no end').join(' / ')
}
