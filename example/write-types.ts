// Writes the types of the example's OpenAPI document to the file that is named.
import { writeFileSync } from 'node:fs'
import openapiTS, { astToString } from 'openapi-typescript'
import { buildApp } from './app.js'

const app = await buildApp()
const document = await app.inject('/openapi.json')
writeFileSync(String(process.argv[2]), astToString(await openapiTS(document.body)))
await app.close()
