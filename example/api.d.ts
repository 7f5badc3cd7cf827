export interface paths {
    "/multiplex": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get?: never;
        put?: never;
        /**
         * Run many calls in one request
         * @description Each sub-request gets the response that it would get alone. With "accept: application/x-ndjson", each result is a line with its index, sent when it is ready. With "accept: application/vnd.multiplex.frames", each is a line that is followed by the bytes of its body.
         */
        post: {
            parameters: {
                query?: {
                    /** @description When the sub-requests run. Default: the server's policy */
                    order?: "parallel" | "sequential" | "writes-before-reads";
                    /** @description With stop, nothing starts after a failure */
                    onError?: "continue" | "stop";
                };
                header?: never;
                path?: never;
                cookie?: never;
            };
            /** @description The sub-requests */
            requestBody: {
                content: {
                    /**
                     * @example [
                     *       {
                     *         "path": "/dogs/1"
                     *       },
                     *       {
                     *         "method": "POST",
                     *         "path": "/dogs",
                     *         "body": {
                     *           "name": "Rex"
                     *         }
                     *       }
                     *     ]
                     */
                    "application/json": {
                        /** @description Path and query from the server's root */
                        path: string;
                        /** @description Any method the app supports, in any letter case. Default GET */
                        method?: string | null;
                        /** @description Appended to the query of the path */
                        queryParams?: {
                            [key: string]: string | number | boolean | (string | number | boolean)[];
                        } | (never | null);
                        /** @description Set on top of the headers inherited from the batch */
                        headers?: {
                            [key: string]: string;
                        } | (never | null);
                        /** @description A string is sent byte for byte, any other value as JSON */
                        body?: unknown;
                        /**
                         * @description Says that the body holds bytes
                         * @enum {string|null}
                         */
                        bodyEncoding?: "base64" | null;
                        /** @description Unique in the batch. Echoed in the result */
                        id?: string | null;
                        /** @description Ids and group names that must succeed first */
                        dependsOn?: string[] | null;
                        /** @description Maps a target such as /params/id to a source such as order#/body/id */
                        refs?: {
                            [key: string]: string;
                        } | (never | null);
                        /** @description Maps a target of refs to the way in which its value is written */
                        refOptions?: {
                            [key: string]: {
                                /** @description Keeps the first of each value of a list */
                                unique?: boolean;
                                /** @description Makes one string of a list, with this separator */
                                join?: string;
                                /**
                                 * @description Writes the value as JSON text
                                 * @enum {string}
                                 */
                                as?: "json";
                            };
                        } | (never | null);
                        /** @description Adjacent sub-requests with one name run in one transaction */
                        atomicityGroup?: string | null;
                        /** @description A list such as list#/body/items. It runs for each element, which refs call # */
                        forEach?: string | null;
                        /** @description On a forEach of reads, runs identical calls once */
                        distinct?: boolean | null;
                        /** @description Statuses from the app that count as a success */
                        okStatus?: number[] | null;
                        /** @description Leaves the body out of a result that has succeeded */
                        omitBody?: boolean | null;
                    }[];
                };
            };
            responses: {
                /** @description One result for each sub-request, in request order */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            /** @description The id of the sub-request */
                            id?: string;
                            /** @description In upper case */
                            requestMethod: string;
                            /** @description The path as sent, with references filled in */
                            requestPath: string;
                            /** @description The HTTP status, as a string */
                            statusCode: string;
                            /** @description The body as the route wrote it */
                            body: string;
                            /**
                             * @description Present when the body is not UTF-8
                             * @enum {string}
                             */
                            bodyEncoding?: "base64";
                            /** @description The response headers, with lower-case names */
                            headers: {
                                [key: string]: string;
                            };
                            /** @description Time taken, without the wait for its turn */
                            timeInMillis: number;
                            /**
                             * @description Present when the plugin made this result instead of the route
                             * @enum {string}
                             */
                            error?: "FST_MULTIPLEX_BATCH_TOO_LARGE" | "FST_MULTIPLEX_BUSY" | "FST_MULTIPLEX_INVALID_REQUEST" | "FST_MULTIPLEX_NOT_ALLOWED" | "FST_MULTIPLEX_DEPENDENCY_FAILED" | "FST_MULTIPLEX_NOT_RUN" | "FST_MULTIPLEX_ROLLED_BACK" | "FST_MULTIPLEX_TRANSACTION_FAILED" | "FST_MULTIPLEX_TIMEOUT" | "FST_MULTIPLEX_RESPONSE_TOO_LARGE" | "FST_MULTIPLEX_RESPONSE_BROKEN" | "FST_MULTIPLEX_RESPONSE_HIDDEN";
                            /** @description On a 404 for which the router had no route */
                            unrouted?: boolean;
                            /** @description Its tagged cookies that do not name it */
                            cookieLines?: number[];
                            /** @description The server has undone the content-encoding of its body */
                            decoded?: boolean;
                            /** @description The sub-request has omitBody, and succeeded */
                            bodyOmitted?: boolean;
                            /** @description Its cookies could not go into the headers of the response */
                            cookiesDropped?: boolean;
                            /** @description For a forEach, the result of each element */
                            results?: {
                                /** @description The id of the sub-request */
                                id?: string;
                                /** @description In upper case */
                                requestMethod: string;
                                /** @description The path as sent, with references filled in */
                                requestPath: string;
                                /** @description The HTTP status, as a string */
                                statusCode: string;
                                /** @description The body as the route wrote it */
                                body: string;
                                /**
                                 * @description Present when the body is not UTF-8
                                 * @enum {string}
                                 */
                                bodyEncoding?: "base64";
                                /** @description The response headers, with lower-case names */
                                headers: {
                                    [key: string]: string;
                                };
                                /** @description Time taken, without the wait for its turn */
                                timeInMillis: number;
                                /**
                                 * @description Present when the plugin made this result instead of the route
                                 * @enum {string}
                                 */
                                error?: "FST_MULTIPLEX_BATCH_TOO_LARGE" | "FST_MULTIPLEX_BUSY" | "FST_MULTIPLEX_INVALID_REQUEST" | "FST_MULTIPLEX_NOT_ALLOWED" | "FST_MULTIPLEX_DEPENDENCY_FAILED" | "FST_MULTIPLEX_NOT_RUN" | "FST_MULTIPLEX_ROLLED_BACK" | "FST_MULTIPLEX_TRANSACTION_FAILED" | "FST_MULTIPLEX_TIMEOUT" | "FST_MULTIPLEX_RESPONSE_TOO_LARGE" | "FST_MULTIPLEX_RESPONSE_BROKEN" | "FST_MULTIPLEX_RESPONSE_HIDDEN";
                                /** @description On a 404 for which the router had no route */
                                unrouted?: boolean;
                                /** @description Its tagged cookies that do not name it */
                                cookieLines?: number[];
                                /** @description The server has undone the content-encoding of its body */
                                decoded?: boolean;
                                /** @description The sub-request has omitBody, and succeeded */
                                bodyOmitted?: boolean;
                                /** @description Its cookies could not go into the headers of the response */
                                cookiesDropped?: boolean;
                            }[];
                        }[];
                    };
                };
                /** @description FST_MULTIPLEX_INVALID_BATCH: the batch is malformed. Nothing ran */
                400: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: string;
                            message: string;
                        };
                    };
                };
                /** @description FST_MULTIPLEX_BATCH_TOO_LARGE or FST_ERR_CTP_BODY_TOO_LARGE: too many calls or bytes. Nothing ran */
                413: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: string;
                            message: string;
                        };
                    };
                };
                /** @description FST_ERR_CTP_INVALID_MEDIA_TYPE: the batch has another content type. Nothing ran */
                415: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: string;
                            message: string;
                        };
                    };
                };
                /** @description FST_MULTIPLEX_BUSY: the server is full. Nothing ran, so try again later */
                503: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: string;
                            message: string;
                        };
                    };
                };
            };
        };
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/$batch": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get?: never;
        put?: never;
        /**
         * Run an OData batch
         * @description Each request gets the response that it would get alone. "Prefer: continue-on-error=false" stops at the first failure. The route also takes multipart/mixed.
         */
        post: {
            parameters: {
                query?: {
                    /** @description When the sub-requests run. Default: the server's policy */
                    order?: "parallel" | "sequential" | "writes-before-reads";
                    /** @description With stop, nothing starts after a failure */
                    onError?: "continue" | "stop";
                };
                header?: never;
                path?: never;
                cookie?: never;
            };
            /** @description The requests */
            requestBody: {
                content: {
                    /**
                     * @example {
                     *       "requests": [
                     *         {
                     *           "id": "1",
                     *           "method": "GET",
                     *           "url": "dogs/1"
                     *         }
                     *       ]
                     *     }
                     */
                    "application/json": {
                        requests: {
                            /** @description Unique among the ids and group names of the batch */
                            id: string;
                            /** @description In any letter case */
                            method: string;
                            /** @description A URL on this host, a path, or $<id> and a path from that request's entity */
                            url: string;
                            /** @description Set on top of the headers inherited from the batch */
                            headers?: {
                                [key: string]: string;
                            } | (never | null);
                            /** @description JSON inline, text as a string, all else as base64url */
                            body?: unknown;
                            /** @description Ids and group names that must get a 2xx first */
                            dependsOn?: string[] | null;
                            /** @description Adjacent requests with the same name run in one transaction */
                            atomicityGroup?: string | null;
                        }[];
                    };
                };
            };
            responses: {
                /** @description One response for each request, in request order */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            responses: {
                                /** @description The id of the request */
                                id: string;
                                /** @description The group of the request */
                                atomicityGroup?: string;
                                /** @description The HTTP status */
                                status: number;
                                /** @description The response headers */
                                headers: {
                                    [key: string]: string;
                                };
                                /** @description JSON inline, text as a string, all else as base64url */
                                body?: unknown;
                                /** @description Time taken, without the wait for its turn */
                                timeInMillis: number;
                                /**
                                 * @description Present when the plugin made this result instead of the route
                                 * @enum {string}
                                 */
                                error?: "FST_MULTIPLEX_BATCH_TOO_LARGE" | "FST_MULTIPLEX_BUSY" | "FST_MULTIPLEX_INVALID_REQUEST" | "FST_MULTIPLEX_NOT_ALLOWED" | "FST_MULTIPLEX_DEPENDENCY_FAILED" | "FST_MULTIPLEX_NOT_RUN" | "FST_MULTIPLEX_ROLLED_BACK" | "FST_MULTIPLEX_TRANSACTION_FAILED" | "FST_MULTIPLEX_TIMEOUT" | "FST_MULTIPLEX_RESPONSE_TOO_LARGE" | "FST_MULTIPLEX_RESPONSE_BROKEN" | "FST_MULTIPLEX_RESPONSE_HIDDEN";
                            }[];
                        };
                    };
                };
                /** @description FST_MULTIPLEX_INVALID_BATCH: the batch is malformed. Nothing ran */
                400: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: {
                                code: string;
                                message: string;
                            };
                            message: string;
                        };
                    };
                };
                /** @description FST_MULTIPLEX_BATCH_TOO_LARGE or FST_ERR_CTP_BODY_TOO_LARGE: too many calls or bytes. Nothing ran */
                413: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: {
                                code: string;
                                message: string;
                            };
                            message: string;
                        };
                    };
                };
                /** @description FST_ERR_CTP_INVALID_MEDIA_TYPE: the batch has another content type. Nothing ran */
                415: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: {
                                code: string;
                                message: string;
                            };
                            message: string;
                        };
                    };
                };
                /** @description FST_MULTIPLEX_BUSY: the server is full. Nothing ran, so try again later */
                503: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            statusCode: number;
                            code: string;
                            error: {
                                code: string;
                                message: string;
                            };
                            message: string;
                        };
                    };
                };
            };
        };
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/dog": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        put?: never;
        post: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody: {
                content: {
                    "application/json": string;
                };
            };
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/cat": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        put?: never;
        post?: never;
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/vet": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        put?: never;
        post?: never;
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/orders": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        put?: never;
        post: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody: {
                content: {
                    "application/json": {
                        customer: number;
                    };
                };
            };
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/orders/{id}": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path: {
                    id: number;
                };
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        put?: never;
        post?: never;
        delete: {
            parameters: {
                query?: never;
                header?: never;
                path: {
                    id: number;
                };
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/orders/{id}/lines": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get?: never;
        put?: never;
        post: {
            parameters: {
                query?: never;
                header?: never;
                path: {
                    id: number;
                };
                cookie?: never;
            };
            requestBody: {
                content: {
                    "application/json": {
                        /** @enum {unknown} */
                        sku: "A1" | "B2" | "C3";
                    };
                };
            };
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/books": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            items: {
                                id: number;
                            }[];
                        };
                    };
                };
            };
        };
        put?: never;
        post?: never;
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/books/{id}": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path: {
                    id: number;
                };
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            id: number;
                            title: string;
                            owner: string;
                        };
                    };
                };
            };
        };
        put?: never;
        post?: never;
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/readers/{name}": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: never;
                header?: never;
                path: {
                    name: string;
                };
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content: {
                        "application/json": {
                            name: string;
                        };
                    };
                };
            };
        };
        put?: never;
        post?: never;
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
    "/slow": {
        parameters: {
            query?: never;
            header?: never;
            path?: never;
            cookie?: never;
        };
        get: {
            parameters: {
                query?: {
                    ms?: number;
                };
                header?: never;
                path?: never;
                cookie?: never;
            };
            requestBody?: never;
            responses: {
                /** @description Default Response */
                200: {
                    headers: {
                        [name: string]: unknown;
                    };
                    content?: never;
                };
            };
        };
        put?: never;
        post?: never;
        delete?: never;
        options?: never;
        head?: never;
        patch?: never;
        trace?: never;
    };
}
export type webhooks = Record<string, never>;
export interface components {
    schemas: never;
    responses: never;
    parameters: never;
    requestBodies: never;
    headers: never;
    pathItems: never;
}
export type $defs = Record<string, never>;
export type operations = Record<string, never>;
