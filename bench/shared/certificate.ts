import { execFileSync } from 'node:child_process'

/** A self-signed key and certificate for 127.0.0.1, in one text. Browsers speak HTTP/2 only over TLS. */
export function makeCertificate (): string {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', '-']
  const subject = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=IP:127.0.0.1']
  const args = ['req', '-x509', '-days', '1', ...key, ...subject]
  return execFileSync('openssl', args, { encoding: 'utf8', stdio: 'pipe' })
}
