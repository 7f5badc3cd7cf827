// What a batch tells of the page that sent it.
import type { BatchContext } from '../context.js'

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

/** `foreign` is the origin of a page that is held to CORS. */
export function siteOf ({ headers, reply, hostname: givenHostname, path }: BatchContext, foreign?: string): Site {
  const { origin, 'sec-fetch-site': site, 'sec-fetch-storage-access': storageAccess } = headers
  const hostname = givenHostname.toLowerCase()
  // Browsers send the `sec-fetch-*` headers only where they would keep a `Secure` cookie.
  const isSecure = site !== undefined || reply.request.protocol === 'https' || origin?.startsWith('https:') === true ||
    TRUSTWORTHY_HOST.test(hostname)
  // Without `sec-fetch-site`, only the same hostname is known to be the same site.
  const isOtherHost = foreign !== undefined && !(URL.canParse(foreign) && new URL(foreign).hostname === hostname)
  const isCrossSite = (site === undefined ? isOtherHost : site === 'cross-site') || storageAccess !== undefined
  const keepsOnlyPartitioned = (storageAccess ?? 'active') !== 'active'
  return { hostname, path, inBrowser: (site ?? origin) !== undefined, isSecure, isCrossSite, keepsOnlyPartitioned }
}
