// Reads the `paths` type that openapi-typescript makes. It writes what a route lacks as `name?: never`.

type HttpMethod = 'get' | 'put' | 'post' | 'delete' | 'options' | 'head' | 'patch' | 'trace'
type SuccessStatus = 200 | 201 | 202 | 203 | 204 | 205 | 206 | 207 | '2XX'

type Field<Holder, Name> = Name extends keyof Holder ? Holder[Name] : undefined

/** The methods of one path, in upper case. */
export type MethodsOf<Route> = {
  [Method in keyof Route & HttpMethod]-?: [NonNullable<Route[Method]>] extends [never] ? never : Uppercase<Method>
}[keyof Route & HttpMethod]

export type OperationOf<Route, Method> = NonNullable<Field<Route, Lowercase<Method & string>>>
export type PathParamsOf<Operation> = Field<Field<Operation, 'parameters'>, 'path'>
export type QueryOf<Operation> = Field<Field<Operation, 'parameters'>, 'query'>

/** With `undefined` where the body is optional. */
export type RequestBodyOf<Operation> = ContentOf<Field<Operation, 'requestBody'>>

/** The body of a success, or `unknown` where the document does not describe it. */
export type ResponseBodyOf<Operation> = Known<NonNullable<ContentOf<SuccessOf<Field<Operation, 'responses'>>>>>

type SuccessOf<Responses> = [keyof Responses & SuccessStatus] extends [never]
  ? Field<Responses, 'default'>
  : Responses[keyof Responses & SuccessStatus]

type ContentOf<Message> = Message extends { content: infer Content }
  ? Content extends { 'application/json': infer Json } ? Json : Content[keyof Content]
  : undefined

type Known<Body> = [Body] extends [never] ? unknown : [keyof Body] extends [never] ? unknown : Body
