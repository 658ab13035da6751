// For each block of docs/mending.md, in order under its heading: the leak that it claims to mend.
// `setup` runs once, `given` before either handler, and `leak` is what the block replaces.

const SLOW = "const url = process.env.UPSTREAM + '/slow?ms=900';";
const CALL = `${SLOW} const call = (signal) => fetch(url, { signal }).then((reply) => reply.text());`;
const LLM = `const baseURL = process.env.UPSTREAM + '/v1', question = 'hi';`;
const POOL = `import pg from 'pg'; const pool = new pg.Pool({ host: '127.0.0.1', port: process.env.DB, user: 'postgres' });
  await pool.query('select 1'); const id = 1;`;

const UNTIL_CLOSED = 'await new Promise((resolve) => res.on("close", resolve, setTimeout(resolve, 900)));';
const SOON = { POSTCANCEL_QUIET_MS: 700 };

/** Sharing shows only when another client is waiting behind the one that leaves. */
async function besideAWaitingClient(host, path) {
  await host.leave(path);
  await host.get(path);
}

export const LEAKS = {
  'The work is wanted': [
    { setup: `${CALL} const db = { insert: () => call() }, message = 'hi';`, leak: 'await db.insert(message);' },
  ],
  '`write`': [
    {
      cause: 'write',
      setup: `${SLOW} const order = '{}';`,
      leak: "await fetch(url, { method: 'POST', body: order });",
    },
  ],
  '`shared`': [
    {
      cause: 'shared',
      provoke: besideAWaitingClient,
      setup: `${CALL} let flight; const loadRates = () => call();`,
      leak: 'flight ??= loadRates().finally(() => (flight = undefined)); await flight;',
    },
    {
      cause: 'shared',
      provoke: besideAWaitingClient,
      setup: `${CALL} const search = (_, { signal }) => call(signal), question = 'hi', jobs = [];
        async function work() { for (; jobs.length > 0; jobs.shift()) await jobs[0](); }
        const enqueue = (job) => new Promise((resolve, reject) => jobs.push(() => job().then(resolve, reject)) === 1 && work());`,
      leak: 'await enqueue(() => search(question, {}));',
    },
  ],
  '`no-signal`, `library-call`': [
    { cause: 'no-signal', setup: SLOW, leak: 'await fetch(url);' },
    {
      cause: 'library-call',
      setup: `import OpenAI from 'openai'; ${LLM} const openai = new OpenAI({ apiKey: 'test', baseURL });
        const params = { model: 'gpt-4.1', messages: [] };`,
      leak: 'await openai.chat.completions.create(params);',
    },
    {
      cause: 'library-call',
      setup: `import { createOpenAI } from '@ai-sdk/openai'; import * as ai from 'ai'; ${LLM}
        const model = createOpenAI({ apiKey: 'test', baseURL }).chat('gpt-4.1');`,
      leak: 'await ai.generateText({ model, prompt: question });',
    },
  ],
  '`signal-not-aborted`': [
    {
      cause: 'signal-not-aborted',
      setup: `${CALL} const search = (_, { signal }) => call(signal), question = 'hi';`,
      leak: 'await search(question, { signal: AbortSignal.timeout(2000) });',
    },
  ],
  '`began-after`': [
    {
      cause: 'began-after',
      setup: `import { setTimeout as nap } from 'node:timers/promises'; ${CALL}
        const plan = [{ name: 'think', run: (signal) => nap(500, 0, { signal }) }, { name: 'act', run: call }];`,
      leak: 'for (const step of plan) await step.run();',
    },
  ],
  '`ignored-signal`': [
    {
      cause: 'ignored-signal',
      setup: `const pages = Array(90).fill(''), convert = () => new Promise((resolve) => setTimeout(resolve, 10));`,
      leak: "await scope.spawn('convert', async () => { for (const page of pages) await convert(page); });",
    },
  ],
  '`never-cleared`': [
    {
      cause: 'never-cleared',
      leak: "setInterval(() => res.write(': ping\\n\\n'), 100).hasRef();",
      after: UNTIL_CLOSED,
    },
  ],
  '`slept`': [{ cause: 'slept', leak: 'await new Promise((resolve) => setTimeout(resolve, 900));' }],
  '`query`': [
    {
      cause: 'query',
      database: true,
      setup: `${POOL} const report = 'select pg_sleep(0.9), $1::int';`,
      leak: 'await pool.query(report, [id]);',
    },
  ],
  '`socket`': [
    {
      cause: 'socket',
      setup: `import net from 'node:net';
        const peer = net.createServer((client) => client.on('error', () => {}).on('data', () => setTimeout(() => client.end('pong'), 900)));
        const port = await new Promise((resolve) => peer.listen(0, '127.0.0.1', () => resolve(peer.address().port)));`,
      leak: "const socket = net.connect(port, '127.0.0.1');",
      after:
        "socket.write('GET / HTTP/1.1\\r\\n\\r\\n'); await new Promise((resolve) => socket.on('data', resolve).on('close', resolve));",
    },
  ],
  '`session`': [
    {
      cause: 'session',
      setup: `import { WebSocket, WebSocketServer } from 'ws';
        const peer = new WebSocketServer({ port: 0, host: '127.0.0.1' }).on('connection', (client) => {
          const talk = setInterval(() => client.send('more'), 50);
          client.on('close', () => clearInterval(talk));
        });
        const url = await new Promise((resolve) => peer.on('listening', () => resolve('ws://127.0.0.1:' + peer.address().port)));`,
      env: { POSTCANCEL_IGNORE: '/' },
      leak: 'const session = new WebSocket(url);',
      after: UNTIL_CLOSED,
    },
  ],
  '`not-released`': [
    {
      cause: 'not-released',
      database: true,
      setup: POOL,
      leak: 'const client = await pool.connect(); res.on("finish", () => res.destroyed || client.release());',
      after:
        'await new Promise((resolve) => res.on("close", resolve, setTimeout(resolve, 900))); if (res.destroyed) return;',
    },
  ],
  '`unread-body`': [
    {
      cause: 'unread-body',
      env: SOON,
      setup: `import http from 'node:http'; const done = () => {};
        const store = http.createServer((_, res) => res.end(Buffer.alloc(1 << 24)));
        const url = await new Promise((resolve) => store.listen(0, '127.0.0.1', () => resolve('http://127.0.0.1:' + store.address().port)));`,
      leak: 'const download = http.get(url);',
      after: `const body = await new Promise((resolve) => download.on('response', resolve)); body.on('error', done);
        ${UNTIL_CLOSED} if (res.destroyed) return;
        await new Promise((resolve) => body.on('close', resolve).resume());`,
    },
  ],
  '`listener`, `subscription`': [
    {
      cause: 'listener',
      env: SOON,
      setup: "import { EventEmitter } from 'node:events'; const bus = new EventEmitter();",
      given: 'const forward = (text) => res.write(text);',
      leak: "bus.on('message', forward);",
      after: UNTIL_CLOSED,
    },
    {
      cause: 'subscription',
      env: SOON,
      redis: true,
      setup: "import Redis from 'ioredis'; const redis = new Redis(Number(process.env.REDIS), '127.0.0.1');",
      leak: "await redis.duplicate().subscribe('news');",
      after: UNTIL_CLOSED,
    },
  ],
  '`threadpool`': [
    {
      cause: 'threadpool',
      setup: `import { pbkdf2, pbkdf2Sync } from 'node:crypto';
        const began = performance.now(); pbkdf2Sync('a', 'b', 50_000, 32, 'sha512');
        const rounds = Math.ceil((50_000 * 60) / (performance.now() - began)), pages = Array(25).fill('');
        const convert = (page) => new Promise((resolve) => pbkdf2(page, 'salt', rounds, 32, 'sha512', resolve));`,
      leak: 'for (const page of pages) await convert(page);',
    },
  ],
  '`process`, `worker`': [
    {
      cause: 'process',
      setup: "import * as children from 'node:child_process'; const args = [];",
      program: ['ffmpeg', '#!/bin/sh\nexec sleep 0.9\n'],
      given: 'const done = () => res.end();',
      leak: "children.execFile('ffmpeg', args, done);",
      after: 'return;',
    },
    {
      cause: 'worker',
      setup: "import { Worker } from 'node:worker_threads';",
      given: "const worker = new Worker('setTimeout(() => {}, 900)', { eval: true, execArgv: [] });",
      leak: '',
      after: "await new Promise((resolve) => worker.on('exit', resolve));",
    },
  ],
  '`left-open`': [
    {
      cause: 'left-open',
      setup: "import fs from 'node:fs';",
      given: "const file = req.headers['x-postcancel-check'] ? '/dev/zero' : process.argv[1];",
      leak: 'fs.createReadStream(file).pipe(res);',
      after: 'return;',
    },
  ],
  '`drain`': [
    {
      cause: 'drain',
      setup: "import events from 'node:events'; const chunk = Buffer.alloc(1 << 20);",
      around: (code) => `for (let left = req.headers['x-postcancel-check'] ? 1e9 : 3; left > 0; left--) { ${code} }`,
      leak: "if (!res.write(chunk)) await events.once(res, 'drain');",
    },
  ],
  '`unseen`': [
    {
      cause: 'unseen',
      setup: `const pages = Array(90).fill('');
        const convert = () => new Promise((resolve) => { for (const until = Date.now() + 10; Date.now() < until; ); setImmediate(resolve); });`,
      leak: 'for (const page of pages) await convert(page);',
    },
  ],
  '`background`': [
    {
      cause: 'background',
      provoke: (host, path) => host.get(path),
      setup: `import { setTimeout as nap } from 'node:timers/promises'; ${CALL} const mirrors = [(signal) => nap(500, 0, { signal }), call];`,
      leak: 'await Promise.race(mirrors.map((mirror) => mirror()));',
    },
  ],
};
