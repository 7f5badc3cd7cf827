// What may happen to a header, by its lower-case name. The client shares this file, so it imports nothing.

/** They say who is calling. A sub-request may set them, but the client keeps them on the batch. */
export const CREDENTIAL = /^(authorization|x-api-key|(x-)?[cx]srf-token|x-csrftoken)$/

/** They describe one call, and a proxy in front has no reason to vouch for them. */
export const PER_CALL = /^(accept(-language|-version)?|cache-control|content-(type|language|encoding|disposition)|if-((none-)?match|(un)?modified-since|range)|range|prefer|idempotency-key|odata-(max)?version|x-(requested-with|request-id|correlation-id)|trace(parent|state)|baggage)$/

/** Browsers and proxies vouch for these, so no option lets a sub-request set them. */
export const PINNED = /^(host|origin|cookie|forwarded|x-real-ip|(x-forwarded|sec)-.*)$/
