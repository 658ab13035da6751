// For each block of docs/mending.md, in order under its heading: the leak that it claims to fix.
// `setup` runs once, `given` before either handler, and `leak` is what the block replaces. `advice` names the sentence
// that the leak must get, if that is not its cause's own. `waste` measures it without the agent: an expression in the
// service, which by default counts the upstream's calls that were not cut. With `isWanted`, the fix must not lower it.

const UNCUT_HANDLERS = 'handlers';
const OPEN_FILES = (name) =>
  `fs.readdirSync('/proc/self/fd').filter((fd) => fs.existsSync('/proc/self/fd/' + fd) && fs.readlinkSync('/proc/self/fd/' + fd).includes('${name}')).length`;
const QUERIES = (name) =>
  `(await pool.query("select 1 from pg_stat_activity where state = 'active' and query like '%${name}%' and pid <> pg_backend_pid()")).rowCount`;
/** The script notes its id, and sleeps for longer than a test waits. */
const SLEEPER = '#!/bin/sh\necho $$ >> "$0.pids"\nexec sleep "$1"\n';
const SLEEPERS = `fs.readFileSync(process.env.FOLDER + '/ffmpeg.pids', { encoding: 'utf8', flag: 'a+' }).split('\\n').filter((pid) => pid && fs.existsSync('/proc/' + pid + '/cwd')).length`;
const SLOW = "const url = process.env.UPSTREAM + '/slow?ms=900';";
const CALL = `${SLOW} const call = (signal) => fetch(url, { signal }).then((reply) => reply.text());`;
const LLM = `const baseURL = process.env.UPSTREAM + '/v1', question = 'hi';`;
const POOL = `import pg from 'pg'; const pool = new pg.Pool({ host: '127.0.0.1', port: process.env.DB, user: 'postgres' });
  await pool.query('select 1'); const id = 1;`;

const UNTIL_CLOSED = 'await new Promise((resolve) => res.on("close", resolve, setTimeout(resolve, 900)));';
const SOON = { POSTCANCEL_QUIET_MS: 700 };

const HALF_A_FORM = {
  leave: 'mid-upload',
  headers: { 'content-type': 'multipart/form-data; boundary=edge' },
  body: `--edge\r\nContent-Disposition: form-data; name="a"; filename="a"\r\n\r\n${'a'.repeat(5000)}\r\n--edge--`,
};

/** Sharing shows only when another client is waiting behind the one that leaves. */
async function besideAWaitingClient(host, path) {
  await host.leave(path);
  await host.get(path);
}

export const LEAKS = {
  'The work is wanted': [
    {
      isWanted: true,
      setup: `${CALL} const db = { insert: () => call() }, message = 'hi';`,
      leak: 'await db.insert(message);',
    },
  ],
  '`write`': [
    {
      cause: 'write',
      advice: 'post-in-doubt',
      isWanted: true,
      setup: `${SLOW} const order = '{}';`,
      leak: "await fetch(url, { method: 'POST', body: order });",
    },
  ],
  '`shared`': [
    {
      cause: 'shared',
      isWanted: true,
      provoke: besideAWaitingClient,
      setup: `${CALL} let flight; const loadRates = () => call();`,
      leak: 'flight ??= loadRates().finally(() => (flight = undefined)); await flight;',
    },
    {
      cause: 'shared',
      isWanted: true,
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
      waste: UNCUT_HANDLERS,
      setup: `const pages = Array(90).fill(''), convert = () => new Promise((resolve) => setTimeout(resolve, 10));`,
      leak: "await scope.spawn('convert', async () => { for (const page of pages) await convert(page); });",
    },
  ],
  '`never-cleared`': [
    {
      cause: 'never-cleared',
      waste: "process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length",
      leak: "setInterval(() => res.write(': ping\\n\\n'), 100).hasRef();",
      after: UNTIL_CLOSED,
    },
  ],
  '`slept`': [
    { cause: 'slept', waste: UNCUT_HANDLERS, leak: 'await new Promise((resolve) => setTimeout(resolve, 900));' },
  ],
  '`remote-job`': [
    {
      cause: 'remote-job',
      env: SOON,
      waste: 'running',
      setup: `import OpenAI from 'openai'; const model = 'gpt-4.1', question = 'hi'; let running = 0, count = 0;
        const provider = createServer((req, res) => {
          const cancels = req.url.endsWith('/cancel');
          running += cancels ? -1 : 1;
          res.writeHead(200, { 'content-type': 'application/json' });
          res.end(JSON.stringify({ id: 'resp_' + ++count, object: 'response', output: [], status: cancels ? 'cancelled' : 'queued' }));
        });
        const baseURL = await new Promise((resolve) => provider.listen(0, '127.0.0.1', () => resolve('http://127.0.0.1:' + provider.address().port)));
        const openai = new OpenAI({ apiKey: 'test', baseURL });`,
      leak: 'await openai.responses.create({ model, input: question, background: true });',
      after: UNTIL_CLOSED,
    },
  ],
  '`query`': [
    {
      cause: 'query',
      waste: QUERIES('as report'),
      database: true,
      setup: `${POOL} `,
      given: 'const report = `select pg_sleep(${seconds}), $1::int as report`;',
      leak: 'await pool.query(report, [id]);',
    },
    {
      cause: 'query',
      says: 'withSignal(knex,',
      database: true,
      waste: QUERIES('as orders'),
      setup: `${POOL} import connect from 'knex'; const knex = connect({ client: 'pg', connection: { host: '127.0.0.1', port: process.env.DB, user: 'postgres' } });
        await knex.raw('select 1');`,
      given: 'const report = `select pg_sleep(${seconds}), ?::int as orders`;',
      leak: 'await knex.raw(report, [id]);',
    },
  ],
  '`open-cursor`': [
    {
      cause: 'open-cursor',
      database: true,
      env: SOON,
      waste: QUERIES('as line'),
      setup: `${POOL} import connect from 'knex'; import { Transform } from 'node:stream';
        const knex = connect({ client: 'pg', connection: { host: '127.0.0.1', port: process.env.DB, user: 'postgres' } });
        await knex.raw('select 1');`,
      given: `const rows = knex.raw('select n as line from generate_series(1, ?::int) n', [seconds ? 5000 : 1]).stream();
        const toCsv = new Transform({ objectMode: true, transform: ({ line }, _, done) => (seconds && !res.destroyed ? res.once('close', () => done()) : done(null, line + ',')) });`,
      leak: 'rows.pipe(toCsv).pipe(res);',
      after: 'return;',
    },
  ],
  '`socket`': [
    {
      cause: 'socket',
      waste: 'uncut',
      setup: `import net from 'node:net';
        let uncut = 0;
        const peer = net.createServer((client) => {
          uncut++;
          client.on('error', () => {}).on('end', () => client.writableEnded || uncut--).on('data', () => setTimeout(() => client.end('pong'), 900));
        });
        const port = await new Promise((resolve) => peer.listen(0, '127.0.0.1', () => resolve(peer.address().port)));`,
      leak: "const socket = net.connect(port, '127.0.0.1');",
      after:
        "socket.write('GET / HTTP/1.1\\r\\n\\r\\n'); await new Promise((resolve) => socket.on('data', resolve).on('close', resolve));",
    },
  ],
  '`session`': [
    {
      cause: 'session',
      waste: 'peer.clients.size',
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
      waste: 'pool.totalCount - pool.idleCount',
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
      waste: 'Object.values(http.globalAgent.sockets).flat().length',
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
      waste: "bus.listenerCount('message')",
      env: SOON,
      setup: "import { EventEmitter } from 'node:events'; const bus = new EventEmitter();",
      given: 'const forward = (text) => res.write(text);',
      leak: "bus.on('message', forward);",
      after: UNTIL_CLOSED,
    },
    {
      cause: 'subscription',
      waste: "(await redis.pubsub('NUMSUB', 'news'))[1]",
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
      waste: UNCUT_HANDLERS,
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
      waste: SLEEPERS,
      setup: "import * as children from 'node:child_process';",
      program: ['ffmpeg', SLEEPER],
      given: 'const args = [seconds], done = () => res.end();',
      leak: "children.execFile('ffmpeg', args, done);",
      after: 'return;',
    },
    {
      cause: 'process',
      advice: 'descendants',
      waste: SLEEPERS,
      setup: "import * as children from 'node:child_process';",
      program: ['ffmpeg', SLEEPER],
      given: 'const script = `ffmpeg ${seconds}; true`;',
      leak: "const child = children.spawn('sh', ['-c', script], { signal: scope.signal }).on('error', () => {});",
      after: "await new Promise((resolve) => child.on('exit', resolve));",
    },
    {
      cause: 'worker',
      waste: 'workers.filter(({ threadId }) => threadId > 0).length',
      setup: "import { Worker } from 'node:worker_threads'; const workers = [];",
      given:
        'const worker = new Worker(`setTimeout(() => {}, ${seconds}000)`, { eval: true, execArgv: [] }); workers.push(worker);',
      leak: '',
      after: "await new Promise((resolve) => worker.on('exit', resolve));",
    },
  ],
  '`browser`': [
    {
      cause: 'browser',
      browser: true,
      setup: `import puppeteer from 'puppeteer-core';
        const browser = await puppeteer.launch({ ...JSON.parse(process.env.BROWSER), pipe: true });`,
      given: 'const url = `${process.env.UPSTREAM}/slow?ms=${seconds}000`;',
      leaveAfterMs: 2000,
      // Closing a page takes a while.
      request: { maxWorkMs: 1000 },
      leak: 'const page = await browser.newPage(); await page.goto(url);',
    },
  ],
  '`left-open`': [
    {
      cause: 'left-open',
      waste: OPEN_FILES('/dev/zero'),
      given: "const file = req.headers['x-postcancel-check'] ? '/dev/zero' : process.argv[1];",
      leak: 'fs.createReadStream(file).pipe(res);',
      after: 'return;',
    },
  ],
  '`drain`': [
    {
      cause: 'drain',
      waste: UNCUT_HANDLERS,
      setup: "import events from 'node:events'; const chunk = Buffer.alloc(1 << 20);",
      around: (code) => `for (let left = req.headers['x-postcancel-check'] ? 1e9 : 3; left > 0; left--) { ${code} }`,
      leak: "if (!res.write(chunk)) await events.once(res, 'drain');",
    },
  ],
  '`stuck`': [
    {
      cause: 'stuck',
      waste: UNCUT_HANDLERS,
      setup: `import events from 'node:events';
        (await import('node:v8')).setFlagsFromString('--expose-gc');
        setInterval((await import('node:vm')).runInNewContext('gc'), 200);`,
      given: 'const bus = new events(); if (!seconds) setImmediate(() => bus.emit("done"));',
      leak: "await events.once(bus, 'done');",
    },
  ],
  '`upload`': [
    {
      cause: 'upload',
      env: SOON,
      waste: UNCUT_HANDLERS,
      request: HALF_A_FORM,
      setup: "import busboy from 'busboy'; import { finished } from 'node:stream/promises';",
      given: `if (!seconds) return void (handlers--, res.end());
        const parser = busboy({ headers: req.headers }).on('file', (_, upload) => upload.on('error', () => {}).resume());`,
      leak: 'await finished(req.pipe(parser));',
    },
  ],
  '`unseen`': [
    {
      cause: 'unseen',
      waste: UNCUT_HANDLERS,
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

/** The advice that has no example in the docs, each with the `fix` that it describes. */
export const MORE_LEAKS = [
  {
    cause: 'write',
    isWanted: true,
    setup: SLOW,
    leak: "await fetch(url, { method: 'PUT' });",
    fix: "await keep('save', () => fetch(url, { method: 'PUT' }));",
  },
  {
    cause: 'query',
    advice: 'read-in-transaction',
    database: true,
    waste: QUERIES('as locked'),
    setup: `${POOL} import { withSignal } from 'postcancel';`,
    given:
      "const client = await pool.connect(), report = `select pg_sleep(${seconds}) as locked`; await client.query('begin');",
    around: (inner) => `try { ${inner} } finally { await client.query('rollback').finally(() => client.release()); }`,
    leak: 'await client.query(report);',
    fix: 'await withSignal(client, scope.signal).query(report);',
  },
  {
    cause: 'library-call',
    advice: 'http-proxy',
    setup: `import proxies from 'http-proxy';`,
    given:
      "const proxy = proxies.createProxy({ target: `${process.env.UPSTREAM}/slow?ms=${seconds}000`, ignorePath: true }).on('error', () => res.end());",
    leak: 'proxy.web(req, res);',
    fix: "proxy.on('proxyReq', (proxyReq, req, res) => res.on('close', () => proxyReq.destroy())); proxy.web(req, res);",
    after: 'return;',
  },
  {
    cause: 'library-call',
    advice: 'unknown-library',
    says: 'superagent',
    setup: "import superagent from 'superagent';",
    given: 'const call = superagent.get(`${process.env.UPSTREAM}/slow?ms=${seconds}000`);',
    leak: 'await new Promise((resolve) => call.end(resolve));',
    fix: 'await new Promise((resolve) => call.timeout(320).end(resolve));',
  },
  {
    cause: 'query',
    advice: 'unknown-driver',
    says: 'postgres',
    database: true,
    waste: QUERIES('as totals'),
    setup: `${POOL} import postgres from 'postgres';
      const [sql, limited] = [0, 320].map((statement_timeout) => postgres({ host: '127.0.0.1', port: process.env.DB, user: 'postgres', connection: { statement_timeout } }));
      await sql\`select 1\`; await limited\`select 1\`;`,
    leak: 'await sql.unsafe(`select pg_sleep(${seconds}) as totals`);',
    fix: 'await limited.unsafe(`select pg_sleep(${seconds}) as totals`).catch(() => {});',
  },
  ...['piscina', 'tinypool'].map((library) => ({
    cause: 'worker',
    advice: 'pooled-worker',
    says: 'pool of threads',
    program: ['job.mjs', 'export default (url) => fetch(url).then(() => {});'],
    setup: `import Pool from '${library}';
      const pool = new Pool({ filename: process.env.FOLDER + '/job.mjs', minThreads: 2, maxThreads: 3, execArgv: [] });
      await Promise.all([pool.run('data:,'), pool.run('data:,')]);`,
    given: 'const url = `${process.env.UPSTREAM}/slow?ms=${seconds}000`;',
    leaveAfterMs: 1000,
    leak: 'await pool.run(url);',
    fix: 'await pool.run(url, { signal: scope.signal });',
  })),
  {
    cause: 'left-open',
    advice: 'left-open-upload',
    env: SOON,
    waste: OPEN_FILES('upload'),
    request: HALF_A_FORM,
    setup: "import busboy from 'busboy'; import { pipeline } from 'node:stream';",
    given: `if (!seconds) return res.end();
      const parser = busboy({ headers: req.headers }).on('file', (_, upload) => pipeline(upload, fs.createWriteStream(process.env.FOLDER + '/upload'), () => {}));`,
    leak: 'req.pipe(parser);',
    fix: 'pipeline(req, parser, () => {});',
    after: 'return;',
  },
  {
    cause: 'left-open',
    advice: 'left-open-in-library',
    says: 'archiver',
    env: SOON,
    waste: OPEN_FILES('noise'),
    setup: `import archiver from 'archiver'; import { PassThrough } from 'node:stream';
      const noise = process.env.FOLDER + '/noise'; fs.writeFileSync(noise, Buffer.alloc(3e7));`,
    given: `const archive = archiver('zip', { store: true }).on('error', () => {});
      archive.pipe(seconds ? new PassThrough() : res);`,
    leak: "archive.file(noise, { name: 'noise' }).finalize().catch(() => {});",
    fix: `const file = fs.createReadStream(noise); scope.onCleanup(() => file.destroy());
      archive.append(file, { name: 'noise' }).finalize().catch(() => {});`,
    after: 'return;',
  },
];

/** The advice for a call that is all in a dependency, which is to set `POSTCANCEL_KEEP`, by the call's method. */
export const IN_DEPENDENCY = { GET: 'dependency', POST: 'write-in-dependency' };
