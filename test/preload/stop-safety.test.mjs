// What stop mode spares. Each case ends with a twin that must still be stopped.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { PRELOAD, serve, writeDependency } from '../support/host.mjs';
import { ROOT } from '../support/paths.mjs';
import { needsRuntime, scratchFolder } from '../support/processes.mjs';
import { paths, service, SPARED, STOPPED, stopping } from '../support/stopping.mjs';
import { startUpstream } from '../support/upstream.mjs';

const open = (host, path = '/', signs = 1) =>
  host.started(
    () => http.get(host.url + path, { agent: false }, (res) => res.on('error', () => {})).on('error', () => {}),
    signs,
  );
const NOT_WAITING = { POSTCANCEL_STOP_NOT_WAITING: '/room,/events' };
const callsTo = (host, start) => host.upstream.calls.filter(({ path }) => path.startsWith(start));

test.for(
  Object.entries({
    fetch: "(url, body) => fetch(url, { method: 'POST', body })",
    'fetch with a Request': "(url, body) => fetch(new Request(url, { method: 'POST', body }))",
    'node:http':
      "(url, body) => new Promise((resolve, reject) => require('http').request(url, { method: 'POST' }, resolve).on('error', reject).end(body))",
  }),
)('through %s, only a proven model call and a GraphQL query are stopped', async ([, post]) => {
  const calls = {
    'model/v1/chat/completions': 'CHAT',
    'query/graphql': `'{"query":"{ cart }"}'`,
    'erp/model/order/invoke': `'{"method":"confirm"}'`,
    'form/model/order/invoke': `'{"prompt":"Confirm?"}'`,
    'batch/graphql': `'[{"query":"{ cart }"},{"query":"mutation { buy }"}]'`,
    'named/api': `'{"query":"mutation { buy }"}'`,
    'zipped/api': `require('zlib').gzipSync('{"query":"{ cart }"}')`,
  };
  const bodies = Object.entries(calls).map(([path, body]) => `'/${path}': ${body}`);
  const host = await serve(
    service(`await (${post})(process.env.UPSTREAM + '/hold-' + req.url.slice(1), ({ ${bodies} })[req.url]);`),
    { env: stopping('llm,http', { POSTCANCEL_STOP_READS: '*/api,*/graphql' }) },
  );
  for (const path of Object.keys(calls)) await host.leave(`/${path}`);
  await host.reaches(SPARED, { kind: 'http', reason: 'write' }, 4);
  await host.reaches(SPARED, { kind: 'llm', reason: 'unproven' }, 1);
  expect(paths(host).filter((path) => path.endsWith('cut'))).toEqual(['hold-model cut', 'hold-query cut']);
});

describe('a client who stays is not hurt, the first time either', () => {
  const PROMISE = 'let flight; const shared = () => (flight ??= ask().finally(() => (flight = undefined)));';
  const CALLBACKS = `const waiting = []; const tell = (text) => waiting.splice(0).forEach((waiter) => waiter(text));
    const shared = () => new Promise((resolve) => waiting.push(resolve) === 1 && ask().then(tell, () => tell('failed')));`;

  test.for(
    Object.entries({
      'a single flight': [PROMISE, 'res.end(await shared());'],
      'a single flight, beside a call of its own': [
        PROMISE,
        "res.end((await Promise.all([(async () => await shared())(), req.url === '/stays' && call('/hold-own')]))[0]);",
        2,
      ],
      'a list of callbacks, behind a timeout': [CALLBACKS, 'res.end(await Promise.race([shared(), sleep(60_000)]));'],
      'a flag that it polls': [
        'let isBusy, answer;',
        `if (!isBusy) { isBusy = true; answer = undefined; answer = await ask().finally(() => (isBusy = false)); }
         while (isBusy) await require('timers/promises').setTimeout(10);
         res.end(answer);`,
      ],
      "lru-cache's fetch": [
        "const cache = new (require('lru-cache').LRUCache)({ max: 9, fetchMethod: () => ask() });",
        "res.end(await cache.fetch('key'));",
      ],
    }),
  )('when it waits for %s', async ([, [setup, handler, signs = 1]]) => {
    const host = await serve(service(`ready(); ${handler}`, setup), { env: stopping('llm') });
    await host.leave('/alone', { signs: 2 });
    await host.until(() => host.upstream.calls[0].aborted);

    const leaving = await open(host, '/leaves', 2);
    const [staying] = await host.started(() => [host.get('/stays')], signs);
    leaving.destroy();
    await host.reaches(SPARED, { route: '/leaves', reason: 'others-waiting' }, 1);
    host.upstream.release();
    expect([await staying, await host.metric(STOPPED)]).toEqual(['{}', 1]);
  });

  test.for(
    Object.entries({
      'a long poll': "bus.once('answer', (text) => res.end(text));",
      'an event stream': "res.flushHeaders(); bus.once('answer', (text) => res.end(text));",
      "DataLoader's batch": 'res.flushHeaders(); res.end(await batches.load(1));',
    }),
  )('when it came first, on another route, and waits through %s', async ([name, waits]) => {
    const setup = `const bus = new (require('events'))(); let send;
      const batches = new (require('dataloader'))(async (keys) => Array(keys.length).fill(await ask()), { batchScheduleFn: (one) => (send = one) });`;
    const asks = name.includes('batch')
      ? 'const answer = batches.load(2); send(); await answer;'
      : "bus.emit('answer', await ask());";
    const host = await serve(service(`if (req.url === '/chat') { ${asks} } else { ready(); ${waits} }`, setup), {
      env: stopping('llm'),
    });
    const [staying] = await host.started(() => [host.get('/result')]);
    await host.leave('/chat');
    await host.reaches(SPARED, { reason: 'others-waiting' }, 1);
    host.upstream.release();
    expect([await staying, await host.metric(STOPPED)]).toEqual(['{}', 0]);
  });

  test('and the count and the log name a standing stream that holds up stops, with the setting that rules it out', async () => {
    const program = service("if (req.url === '/events') return res.flushHeaders(), ready(); await ask();");
    const [unnamed, named] = [
      await serve(program, { env: stopping('llm') }),
      await serve(program, { env: stopping('llm', NOT_WAITING) }),
    ];
    for (const host of [unnamed, named]) await open(host, '/events').then(() => host.leave('/chat'));
    await unnamed.reaches('post_cancel_stop_waiting_total', { route: '/chat', waiting_route: '/events' }, 1);
    await expect.poll(() => unnamed.logs[0]?.msg).toMatch(/clients of \/events .* POSTCANCEL_STOP_NOT_WAITING/);
    expect(JSON.parse(await unnamed.agent('/summary')).stopMode.waitingRoutes).toEqual(['/events']);
    await named.reaches(STOPPED, {}, 1);
  });

  test('when its stream is fed from the answer that another asked for', async () => {
    const handler = `if (req.url === '/room') return room.push(res.writeHead(200)), res.flushHeaders(), ready();
      const reply = await fetch(process.env.UPSTREAM + '/v1/chat/completions', { method: 'POST', body: CHAT });
      for await (const chunk of reply.body) ready(req.url === '/shout' && room.forEach((member) => member.write(chunk)));`;
    const upstream = await startUpstream({ '': (_, res) => res.write('token') });
    const host = await serve(service(handler, 'const room = [];'), { env: stopping('llm', NOT_WAITING), upstream });
    await open(host, '/room');
    await host.leave('/shout', { signs: 2 });
    await host.reaches(SPARED, { route: '/shout', reason: 'shared' }, 1);
    await host.leave('/whisper', { signs: 2 });
    await host.reaches(STOPPED, { route: '/whisper' }, 1);
    expect(host.upstream.calls[0].end).toBeUndefined();
  });

  test.for(
    Object.entries({
      'an interval': 'setInterval(poll, 30)',
      'a chain of timeouts': 'setTimeout(async function again() { await poll(); setTimeout(again, 30); }, 30)',
      'a loop': '(async () => { for (;;) await sleep(30).then(poll); })()',
    }),
  )(
    'when it relies on %s that the first request started, though the same thing is ended where each leaks it',
    async ([, start]) => {
      const handler = `const poll = () => call(req.url + '-poll');
      if (req.url === '/leaky' || !isStarted) (isStarted ||= req.url === '/ticker'), ${start};
      res.flushHeaders(ready());`;
      const host = await serve(service(handler, 'let isStarted;'), { env: stopping('http,interval') });
      for (const path of ['/ticker', '/leaky', '/ticker', '/leaky']) (await open(host, path)).destroy();
      await host.reaches('post_cancel_work_ms_count', { route: '/leaky' }, 2);
      const polls = callsTo(host, '/ticker-poll').length;
      await host.until(() => callsTo(host, '/ticker-poll').length > polls + 3);
      expect(await host.metric(STOPPED, { route: '/ticker' })).toBe(0);
      expect(await host.metric(SPARED, { route: '/ticker', reason: 'maybe-poller' })).toBeGreaterThan(0);
    },
  );

  test('when a worker loop that another request started has its job', async () => {
    const setup = `const jobs = [];
      async function work() { for (; jobs.length > 0; jobs.shift()) await ask('/hold-' + jobs[0] + '/v1/chat/completions').catch(() => {}); }`;
    const handler = `if (req.url === '/steps') { for (const step of ['draft', 'polish']) await ask('/hold-' + step + '/v1/chat/completions').catch(() => {}); return res.end(); }
      if (jobs.push(req.url.slice(1)) === 1) await work();
      res.end();`;
    const host = await serve(service(handler, setup), { env: stopping('llm') });
    await host.leave('/steps');
    await host.reaches(STOPPED, { route: '/steps' }, 2);
    const first = await open(host, '/first');
    await host.get('/second', { method: 'POST' });
    first.destroy();
    await host.reaches(SPARED, { reason: 'maybe-others-job' }, 1);
    expect(paths(host)).toEqual(['hold-draft cut', 'hold-first cut', 'hold-second']);
  });

  test('and those who share nothing, with calls, queued jobs or named streams of their own, hold up no stop', async () => {
    const setup = "const limiter = new (require('bottleneck'))({ maxConcurrent: 3 });";
    const handler = `if (req.url === '/events') return res.flushHeaders(), ready();
      await call('/auth'); await sleep(5); ready();
      res.end(await limiter.schedule(ask));`;
    const host = await serve(service(handler, setup), { env: stopping('llm', NOT_WAITING) });
    await open(host, '/events');
    const leaving = await open(host, '/chat', 3);
    const staying = await host.started(() => [1, 2, 3].map(() => host.get('/chat')), 8);
    leaving.destroy();
    await host.reaches(STOPPED, {}, 1);
    host.upstream.release();
    expect([await Promise.all(staying), await host.metric(SPARED)]).toEqual([['{}', '{}', '{}'], 0]);
  });
});

test.for(
  Object.entries({
    'a PUT': "await fetch(process.env.UPSTREAM + '/upload', { method: 'PUT', body, duplex: 'half' })",
    'a kept PUT':
      "await require('postcancel').keep('save', () => fetch(process.env.UPSTREAM + '/upload', { method: 'PUT', body, duplex: 'half' }))",
    'one POST for each chunk': "for await (const chunk of body) await call('/append', 'POST', chunk).then(ready)",
    'a piped file': "await once(Readable.fromWeb(body).pipe(fs.createWriteStream(file)), 'close')",
    pipeline: "await require('stream/promises').pipeline(body, fs.createWriteStream(file))",
    writeFile: 'await fs.promises.writeFile(file, body)',
    'a file that was opened before': 'await body.pipeTo(Writable.toWeb(early))',
    "a child's input": `const child = require('child_process').spawn('sh', ['-c', 'cat > ' + file]);
      await once(Readable.fromWeb(body).on('data', ready).pipe(child.stdin), 'close')`,
  }),
)('a call whose answer flows into %s is not cut', async ([name, write]) => {
  const setup = `const fs = require('fs'), { once } = require('events'), { Readable, Writable } = require('stream');
    const file = ${JSON.stringify(join(scratchFolder(), 'copy'))};`;
  const handler = `const early = ${name.includes('before')} && req.url === '/saves' && fs.createWriteStream(file);
    const { body } = await fetch(process.env.UPSTREAM + '/v1/chat/completions', { method: 'POST', body: CHAT });
    if (${!/each chunk|child/.test(name)} || req.url === '/relays') setTimeout(ready, 20);
    if (req.url === '/relays') for await (const chunk of body) res.write(chunk);
    else { ${write}; }
    say('whole');`;
  const upstream = await startUpstream({
    '/v1/': (call, res) => res.write('start') && call.released.then(() => res.end('end')),
  });
  const host = await serve(service(handler, setup), { env: stopping('llm'), upstream });
  await host.leave('/relays', { signs: 2 });
  await host.reaches(STOPPED, {}, 1);
  await host.leave('/saves', { signs: name.includes('each chunk') ? 3 : 2 });
  await host.reaches(SPARED, { route: '/saves', reason: 'during-write' }, 1);
  upstream.release();
  await host.until(() => host.said.length > 0);
  expect([host.said, await host.metric(STOPPED)]).toEqual([['whole'], 1]);
});

test.for([
  ['was over', "call('/save', 'POST').then(ready)"],
  ['had been sent whole', "call('/hold/save', 'PUT', 'text'), ready()"],
])('a write that %s before the answer began holds up no stop', async ([, write]) => {
  const host = await serve(service(`await Promise.all([${write}, ask('/hold/v1/chat/completions')]);`), {
    env: stopping('llm'),
  });
  await host.leave('/', { signs: 3 });
  await host.reaches(STOPPED, {}, 1);
});

test('an interval that the error path starts is not cleared, though each request starts its own', async () => {
  const handler = `await ask().catch(() => {
      let tries = 0;
      const retry = setInterval(() => ++tries === 30 && say('refunded', clearInterval(retry)), 20);
    });`;
  const host = await serve(service(handler), { env: stopping() });
  for (let client = 0; client < 3; client++) await host.leave();
  await host.until(() => host.said.length === 3);
  expect([await host.metric(STOPPED), await host.metric(SPARED, { kind: 'interval', reason: 'error-path' })]).toEqual([
    3, 3,
  ]);
});

test('a request that runs in a domain is spared, and the others are stopped', async () => {
  const handler = `if (req.url === '/plain') return void (await ask());
    require('domain').create().on('error', () => process.exit(9)).run(async () => res.end(await ask()));`;
  const host = await serve(service(handler, "require('domain');"), { env: stopping() });
  for (const path of ['/domain', '/plain']) await host.leave(path);
  await host.reaches(SPARED, { route: '/domain', reason: 'domain' }, 1);
  await host.reaches(STOPPED, { route: '/plain' }, 1);
  expect([await host.get('/health'), await host.metric(STOPPED)]).toEqual(['ok', 1]);
});

test('under --abort-on-uncaught-exception stop mode is off, and says so', async () => {
  const args = [...PRELOAD, '--abort-on-uncaught-exception'];
  const host = await serve(service('await ask();'), { env: stopping(), args });
  await host.leave();
  await host.workOnceReleased();
  expect([await host.metric(STOPPED), host.logs[0].msg]).toEqual([0, expect.stringContaining('Stop mode is off')]);
});

test('where the process table cannot be read, a child is spared and not counted as stopped', async (context) => {
  const args = ['--permission', `--allow-fs-read=${ROOT}`, '--allow-child-process', ...PRELOAD];
  const handler = "require('child_process').exec('sleep 30 & echo; wait', () => {}).stdout.once('data', ready);";
  const host = await serve(service(handler), { env: stopping(), args, node: needsRuntime(context, 'node24') });
  await host.leave();
  await host.reaches(SPARED, { kind: 'process', reason: 'unproven' }, 1);
  expect([await host.metric(STOPPED), await host.metric('post_cancel_agent_errors_total')]).toEqual([0, 0]);
});

test.for(
  Object.entries({
    'node:sqlite': "new (require('node:sqlite').DatabaseSync)(':memory:')",
    'better-sqlite3': "new (require('better-sqlite3'))(':memory:')",
  }),
)('a transaction of %s spares its request until it is over', async ([, database], context) => {
  const setup = `const db = ${database}, begin = db.prepare('begin');`;
  const handler = `if (req.url === '/open') begin.run();
    else if (req.url === '/nested') db.exec('savepoint a; savepoint b; release b');
    else db.exec('begin; create table t (a); commit');
    await ask();`;
  const host = await serve(service(handler, setup), { env: stopping('llm'), node: needsRuntime(context, 'node24') });
  for (const path of ['/closed', '/open', '/nested']) await host.leave(path);
  await host.reaches(SPARED, { reason: 'in-transaction' }, 2);
  expect([await host.metric(STOPPED), await host.metric(STOPPED, { route: '/closed' })]).toEqual([1, 1]);
});

test('a stream of a library that is not known is not refused, since it may hide the error', async () => {
  const library = writeDependency(
    'module.exports = (url, body) => fetch(url, { method: "POST", body }).catch(() => "");',
  );
  const handler = `await gone(res); await require('${library}')(process.env.UPSTREAM + '/hold/v1/chat/completions', CHAT);`;
  const host = await serve(service(handler), { env: stopping('llm') });
  await host.leave();
  await host.workOnceReleased();
  await host.reaches(SPARED, { reason: 'may-look-empty' }, 1);
});

test('hundreds of clients that leave at once are all stopped, over several turns', async () => {
  const setup = 'let turn = 0; const turns = new Set(); (function next() { turn++; setImmediate(next); })();';
  const handler =
    "if (req.url === '/turns') return res.end(String(turns.size)); await ask().catch(() => turns.add(turn));";
  const host = await serve(service(handler, setup), { env: stopping('llm') });
  const send = () => http.get(host.url, { agent: false }).on('error', () => {});
  const clients = await host.started(() => Array.from({ length: 300 }, send), 300);
  host.child.kill('SIGSTOP');
  for (const client of clients) client.destroy();
  await new Promise(setImmediate);
  host.child.kill('SIGCONT');
  await host.reaches(STOPPED, {}, 300);
  expect(Number(await host.get('/turns'))).toBeGreaterThanOrEqual(5);
});

test.for(
  Object.entries({
    'a stop': 'try { await ask(); } finally { await tidy(); }',
    "the host's own abort": `const own = new AbortController(); res.on('close', () => own.abort());
      await fetch(process.env.UPSTREAM + '/hold-body', own).then((reply) => reply.text()).catch(() => sleep(5).then(tidy));`,
    'the disconnect itself': "res.on('close', tidy); ready();",
  }),
)('after %s, the error path reads and writes, and only a further model call is refused', async ([name, handler]) => {
  const setup =
    "const tidy = async () => { await call('/thread'); await call('/lock'); await call('/unlock', 'POST'); await ask().catch((error) => say(error.cause.code)); };";
  const host = await serve(service(handler, setup), { env: stopping() });
  await host.leave();
  await host.until(() => host.said.length > 0);
  expect([paths(host).slice(name.includes('itself') ? 0 : 1), host.said]).toEqual([
    ['thread', 'lock', 'unlock'],
    ['POSTCANCEL_STOPPED'],
  ]);
  await host.reaches(SPARED, { reason: 'error-path' }, 2);
});

describe.for([
  ['a stop', 'ask()', stopping()],
  ["a scope's cancel", "fetch(process.env.UPSTREAM + '/hold', require('postcancel').currentScope())", {}],
])('%s does not end the process', ([, call, env]) => {
  const CAPTURE = 'process.setUncaughtExceptionCaptureCallback((error) => process.exit(9, say(error.message)));';
  test.for(
    Object.entries({
      'when its error comes after the record has closed': [
        '',
        "await require('timers/promises').setTimeout(2500, 0, { ref: false });",
      ],
      'after signal-exit has put back process.emit': [
        "const { onExit } = require('signal-exit');",
        'onExit(() => {})();',
      ],
      'under a capture callback': [CAPTURE, ''],
      'under a domain': ["require('domain');", ''],
    }),
  )("%s, and the host's own error still does", async ([name, [setup, step]]) => {
    const handler = `if (req.url === '/bug') return setTimeout(() => { throw new Error('a real bug'); });
      ${call}.catch(async () => {
        ${step}
        setImmediate(() => { setImmediate(say, 'lived'); throw new Error('thrown'); });
        throw new Error('rejected');
      });`;
    const host = await serve(service(handler, setup), { env });
    await host.leave();
    await host.until(() => host.said.length > 0);
    expect([host.said, await host.get('/health')]).toEqual([['lived'], 'ok']);
    await expect.poll(() => host.logs.filter(({ msg }) => msg.includes('put down to a disconnect'))).toHaveLength(2);
    await host.get('/bug').catch(() => {});
    const { code, stdout, stderr } = await host.done;
    expect([code, stdout + stderr]).toEqual([name.includes('capture') ? 9 : 1, expect.stringContaining('a real bug')]);
  });
});

test.for([
  ['appendFile', 'await appendFile(file, text)'],
  ['writeFile', 'writeFileSync(file, text)'],
  ['write', 'await new Promise((resolve) => log.write(text, resolve))'],
  ['write', "await (await fs.promises.open(file, 'a')).writeFile(text)"],
  ['writeFile', 'res.end(); await sleep(900); writeFileSync(file, text)'],
])('the advice to stop a call warns of the %s that follows it: %s', async ([operation, save]) => {
  const file = join(scratchFolder(), 'chat');
  const setup = `const fs = require('fs'), { writeFileSync } = fs, { appendFile } = require('fs/promises'), file = ${JSON.stringify(file)};
    const log = fs.createWriteStream(file, { flags: 'a' });`;
  const handler = `writeFileSync(file + '.before', ''); const text = await ask();
    if (req.url === '/saves') { ${save}; } else console.log(await fs.promises.readFile(file + '.before', 'utf8'), await fs.promises.open(file).then((handle) => handle.close()));
    res.end(say('done'));`;
  const host = await serve(service(handler, setup));
  for (const path of ['/saves', '/reads']) await host.leave(path);
  await host.reaches('orphaned_tasks', {}, 2);
  host.upstream.release();
  await host.until(() => host.said.length === 2);
  const findings = (await host.findings()).filter(({ kind }) => kind === 'llm');
  expect([
    Object.fromEntries(findings.map(({ route, stop }) => [route, stop.thenWrites])),
    readFileSync(file, 'utf8'),
  ]).toEqual([{ '/saves': [`${operation} on a file`], '/reads': [] }, '{}']);
});
