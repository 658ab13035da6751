// A leaking call of each library, as [name, what its file begins with, the statement]. UPSTREAM answers late.
const KEY = "apiKey: 'none'";
const MESSAGES = "messages: [{ role: 'user', content: 'Hi.' }]";
const AWS = "{ endpoint: url, region: 'us-east-1', credentials: { accessKeyId: 'a', secretAccessKey: 'b' }";
const SLEEP = "'select pg_sleep(2)'";

export const FIXABLE_CALLS = [
  ['fetch', '', 'await (await fetch(url)).text();'],
  [
    'node:http',
    "import { get } from 'node:http';",
    "await new Promise((resolve, reject) => get(url, resolve).on('error', reject));",
  ],
  ['node:timers', "import { setTimeout } from 'node:timers/promises';", 'await setTimeout(1500);'],
  [
    'node:child_process',
    "import { execFile } from 'node:child_process';",
    "await new Promise((resolve) => execFile('sleep', ['1.5'], resolve));",
  ],
  ['undici', "import { request } from 'undici';", 'await (await request(url)).body.text();'],
  ['axios', "import axios from 'axios';", 'await axios.get(url, { timeout: 9000 });'],
  ['got', "import got from 'got';", 'await got(url).text();'],
  ['ky', "import ky from 'ky';", 'await ky.get(url).text();'],
  ['ofetch', "import { ofetch } from 'ofetch';", 'await ofetch(url);'],
  [
    '@nestjs/axios',
    "import { HttpService } from '@nestjs/axios'; import { firstValueFrom } from 'rxjs';",
    'await firstValueFrom(new HttpService().get(url));',
  ],
  [
    'graphql-request',
    "import { request } from 'graphql-request';",
    "await request({ url: `${url}/graphql`, document: '{ a }' });",
  ],
  ['execa', "import { execa } from 'execa';", "await execa('sleep', ['1.5']);"],
  [
    'openai',
    "import OpenAI from 'openai';",
    `await new OpenAI({ ${KEY}, baseURL: url }).chat.completions.create({ model: 'gpt-4.1', ${MESSAGES} });`,
  ],
  [
    'groq-sdk',
    "import Groq from 'groq-sdk';",
    `await new Groq({ ${KEY}, baseURL: url }).chat.completions.create({ model: 'm', ${MESSAGES} });`,
  ],
  [
    '@anthropic-ai/sdk',
    "import Anthropic from '@anthropic-ai/sdk';",
    `await new Anthropic({ ${KEY}, baseURL: url }).messages.create({ model: 'm', max_tokens: 9, ${MESSAGES} });`,
  ],
  [
    '@google/genai',
    "import { GoogleGenAI } from '@google/genai';",
    `await new GoogleGenAI({ ${KEY}, httpOptions: { baseUrl: url } }).models.generateContent({ model: 'm', contents: 'Hi.' });`,
  ],
  [
    'ai',
    "import { generateText } from 'ai'; import { createOpenAI } from '@ai-sdk/openai';",
    `await generateText({ model: createOpenAI({ ${KEY}, baseURL: url }).chat('gpt-4.1'), prompt: 'Hi.' });`,
  ],
  [
    '@langchain/openai',
    "import { ChatOpenAI } from '@langchain/openai';",
    `await new ChatOpenAI({ ${KEY}, model: 'gpt-4.1', configuration: { baseURL: url } }).invoke('Hi.');`,
  ],
  [
    '@aws-sdk/client-s3',
    "import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';",
    `await new S3Client(${AWS}, forcePathStyle: true }).send(new GetObjectCommand({ Bucket: 'b', Key: 'k' }));`,
  ],
  ['ollama', "import { Ollama } from 'ollama';", `await new Ollama({ host: url }).chat({ model: 'm', ${MESSAGES} });`],
  [
    'replicate',
    "import Replicate from 'replicate';",
    "await new Replicate({ auth: 'none', baseUrl: url }).models.get('a', 'b');",
  ],
  [
    '@fal-ai/client',
    "import { createFalClient } from '@fal-ai/client';",
    "await createFalClient({ credentials: 'none', requestMiddleware: async (call) => ({ ...call, url }) }).queue.status('a/b', { requestId: '1' });",
  ],
  [
    'pg',
    "import pg from 'pg';\nconst pool = new pg.Pool({ connectionString: process.env.DB });\nawait pool.query('select 1');",
    `await pool.query(${SLEEP});`,
  ],
  [
    'knex',
    "import Knex from 'knex';\nconst knex = Knex({ client: 'pg', connection: process.env.DB });\nawait knex.raw('select 1');",
    `await knex.raw(${SLEEP});`,
  ],
  [
    'kysely',
    "import pg from 'pg'; import { Kysely, PostgresDialect, sql } from 'kysely';\nconst db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: process.env.DB }) }) });\nawait sql`select 1`.execute(db);",
    "await db.selectNoFrom(sql`pg_sleep(2)`.as('a')).execute();",
  ],
  [
    'mysql2',
    "import { createPool } from 'mysql2/promise';\nconst pool = createPool(process.env.MYSQL);\nawait pool.query('select 1');",
    "await pool.query('select sleep(2)');",
  ],
];
