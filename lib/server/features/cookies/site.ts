// What a batch tells of the page that sent it.
import type { IncomingHttpHeaders } from 'node:http'

const TRUSTWORTHY_HOST = /^(localhost|.*\.localhost|127(\.\d+){3}|\[::1\])$/

/** Where the batch was posted, as its client sees it. */
export interface Site {
  /** In lower case. */
  readonly hostname: string
  readonly path: string
  /** Other clients keep any cookie, and do not act on `clear-site-data`. */
  readonly inBrowser: boolean
  /** Whether a browser keeps `Secure` cookies there. */
  readonly isSecure: boolean
  /** Whether the page, or one that frames it, belongs to another site. */
  readonly isCrossSite: boolean
  /** Whether the browser has said that it blocks third-party cookies there. */
  readonly keepsOnlyPartitioned: boolean
}

export function siteOf (headers: IncomingHttpHeaders, protocol: string, givenHostname: string, path: string): Site {
  const { origin, 'sec-fetch-site': site, 'sec-fetch-storage-access': storageAccess } = headers
  const hostname = givenHostname.toLowerCase()
  // Browsers send the `sec-fetch-*` headers only where they would keep a `Secure` cookie.
  const isSecure = site !== undefined || protocol === 'https' || origin?.startsWith('https:') === true ||
    TRUSTWORTHY_HOST.test(hostname)
  const isCrossSite = site === 'cross-site' || storageAccess !== undefined
  const keepsOnlyPartitioned = (storageAccess ?? 'active') !== 'active'
  return { hostname, path, inBrowser: (site ?? origin) !== undefined, isSecure, isCrossSite, keepsOnlyPartitioned }
}

/** For a page on another origin. Without `sec-fetch-site`, only the same hostname is known to be the same site. */
export function acrossOrigins (site: Site, origin: string, headers: IncomingHttpHeaders): Site {
  if ('sec-fetch-site' in headers || (URL.canParse(origin) && new URL(origin).hostname === site.hostname)) return site
  return { ...site, isCrossSite: true }
}
