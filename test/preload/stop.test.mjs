import { spawnSync } from 'node:child_process';
import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { LATENCIES, ORPHANS, PRELOAD, serve } from '../support/host.mjs';
import { IS_FAST_TIER, built } from '../support/paths.mjs';
import { ALL, ASK, paths, service, SPARED, STOPPED, stopping } from '../support/stopping.mjs';
import { HELD } from '../support/twins.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

describe('no client can crash the host by disconnecting', () => {
  test.for(
    Object.entries({
      'a rejection that nobody handles': 'res.end(await ask());',
      'an error event with no listener':
        "require('http').get(process.env.UPSTREAM + '/hold-body', (reply) => reply.pipe(res));",
      "an SDK's own error with no cause":
        "await ask().catch(() => new Promise((_, reject) => setTimeout(reject, 100, new Error('Gave up'))));",
      'a throw in a callback':
        "require('http').get(process.env.UPSTREAM + '/hold').on('error', () => { throw new TypeError('no reply'); });",
      'an HTTP/2 stream with no listener':
        "require('http2').connect(process.env.UPSTREAM).request({ ':path': '/hold' });",
    }),
  )('%s', async ([name, handler]) => {
    const upstream = await startUpstream(
      {},
      name.includes('HTTP/2') ? (await import('node:http2')).createServer : undefined,
    );
    const host = await serve(service(handler), { env: stopping(), upstream });
    await host.leave();
    await host.work();
    await host.until(() => upstream.calls[0].aborted);
    expect([await host.get('/health'), await host.metric(STOPPED), await host.metric(ORPHANS)]).toEqual(['ok', 1, 0]);
  });

  test.skipIf(IS_FAST_TIER)('in Express 4', async () => {
    const host = await serve(
      `${ASK} require('express4')().get('/health', (_, res) => res.send('ok')).use(async (_, res) => res.send(await ask())).listen(process.env.PORT, '127.0.0.1');`,
      { env: stopping() },
    );
    await host.leave();
    await host.work();
    expect([await host.get('/health'), await host.metric(STOPPED)]).toEqual(['ok', 1]);
  });

  test.for(['another request', 'none'])('and an unrelated bug, in %s, still ends the process', async (where) => {
    const setup = "const bug = () => { throw new Error('a real bug'); }; process.on('SIGUSR2', bug);";
    const host = await serve(service("if (req.url === '/bug') bug(); await ask();", setup), { env: stopping() });
    await host.leave();
    await host.reaches(STOPPED, {}, 1);
    if (where === 'none') host.child.kill('SIGUSR2');
    else await host.get('/bug').catch(() => {});
    expect(await host.done).toMatchObject({ code: 1, stderr: expect.stringContaining('Error: a real bug') });
  });
});

test.for(
  Object.entries({
    fetch: "fetch(url, { method: 'POST', body }).catch(() => res.end())",
    'node:http': "require('http').request(url, { method: 'POST' }).on('error', () => res.end()).end(body)",
  }),
)('a stopped call through %s is aborted, and is not shown as free if it is billed whole', async ([, call]) => {
  const request = `const url = process.env.UPSTREAM + '/hold/v1/chat/completions', body = '{"model":"gpt-4.1","messages":[]}';`;
  const host = await serve(service(`${request} ${call};`), { env: stopping() });
  await host.leave();
  await host.work();
  expect([
    await host.metric(STOPPED),
    await host.metric(LATENCIES, { outcome: 'aborted' }),
    await host.metric('post_cancel_unmetered_calls_total'),
  ]).toEqual([1, 1, 1]);
});

test('a write is never stopped, and after one only LLM calls are', async () => {
  const handler =
    "await call('/hold-write', 'POST'); await call('/read'); await ask().catch((error) => say([error.cause.code, error.cause.message]));";
  const host = await serve(service(handler), { env: stopping() });
  await host.leave();
  await host.workOnceReleased();
  expect(paths(host)).toEqual(['hold-write', 'read']);
  expect(host.said).toEqual([['POSTCANCEL_STOPPED', expect.stringContaining('POSTCANCEL_STOP')]]);
});

test('a POST that only looks like an LLM call is a write, and one that is named as a read is stopped', async () => {
  const host = await serve(
    service("await fetch(process.env.UPSTREAM + '/hold' + req.url, { method: 'POST', body: '{\"to\":\"a\"}' });"),
    { env: stopping(ALL, { POSTCANCEL_STOP_READS: '*/search' }) },
  );
  for (const path of ['/v1/messages', '/search']) await host.leave(path);
  await host.reaches('orphaned_tasks', {}, 1);
  expect(paths(host)).toEqual(['hold', 'hold cut']);
});

test('kept work is never stopped', async () => {
  const handler =
    "await Promise.all([require('postcancel').keep('title', () => ask()), call('/hold-audit'), call('/hold')]);";
  const host = await serve(service(handler), { env: stopping(ALL, { POSTCANCEL_KEEP: '*/hold-audit' }) });
  await host.leave('/', { signs: 3 });
  await host.until(() => paths(host).includes('hold cut'));
  host.upstream.release();
  await host.work();
  expect(paths(host).toSorted()).toEqual(['hold cut', 'hold-audit', 'hold-body']);
});

test.for([
  'ask()',
  "new Promise((resolve, reject) => require('http').request(process.env.UPSTREAM + '/v1/chat/completions', { method: 'POST' }, resolve).on('error', reject).end(CHAT))",
])('a loop that retries %s on any error cannot starve the event loop', async (attempt) => {
  const host = await serve(
    service(
      `await gone(res); for (let tries = 1; ; tries++) try { await ${attempt}; } catch { say([tries, performance.now()]); }`,
    ),
    { env: stopping() },
  );
  await host.leave();
  await host.until(() => host.said.length >= 9);
  expect([await host.get('/health'), paths(host)]).toEqual(['ok', []]);
  expect(host.said[8][1] - host.said[7][1]).toBeGreaterThan(900);
});

test('a child process is ended, even one that traps the signal, and its half output is not taken for whole', async () => {
  const handler = `const trap = req.url === '/quiet' ? 'process.exit(0)' : '0';
    const script = "process.on('SIGTERM', () => " + trap + "); console.log('half'); setInterval(() => {}, 99)";
    const child = require('child_process').execFile(process.execPath, ['-e', script], (error) => say(error?.code));
    child.stdout.once('data', () => console.log('ready'));
    child.on('exit', (code, signal) => say(signal ?? code));`;
  const host = await serve(service(handler), { env: stopping() });
  for (const [index, path] of ['/quiet', '/stubborn'].entries())
    await host.leave(path).then(() => host.work(index + 1));
  expect(host.said).toEqual(['POSTCANCEL_STOPPED', 0, 'POSTCANCEL_STOPPED', 'SIGKILL']);
});

test('a leaked interval is cleared once a second request has started its own, and one that the handler waits for is not', async () => {
  const handler = `if (req.url === '/heartbeat') return void setInterval(() => res.write('.'), 20, console.log('ready'));
    let ticks = 0;
    await new Promise((resolve) => { const poll = setInterval(() => ++ticks > 20 && resolve(clearInterval(poll)), 20, console.log('ready')); });
    say('settled');`;
  const host = await serve(service(handler), { env: stopping() });
  await host.leave('/heartbeat');
  await host.reaches(SPARED, { reason: 'maybe-poller' }, 1);
  for (const path of ['/heartbeat', '/poll']) await host.leave(path);
  await host.work(3);
  expect([host.said, await host.metric(STOPPED), await host.metric('orphaned_tasks')]).toEqual([['settled'], 2, 0]);
});

test('a file that was left open is closed, and one that still feeds something is not', async () => {
  const handler = `const file = require('fs').createReadStream('/dev/zero', { end: 5e6 }).on('close', () => say([req.url, file.readableEnded]));
    const slow = new (require('stream').Writable)({ write: (_, __, done) => setTimeout(done, 5) });
    file.pipe(req.url === '/copy' ? slow : require('zlib').createGzip({ level: 0 }).on('pipe', function () { this.pipe(res); res.cork(); }));
    console.log('ready');`;
  const host = await serve(service(handler), { env: stopping() });
  for (const path of ['/download', '/copy']) await host.leave(path);
  await host.work(2);
  await host.until(() => host.said.length === 2);
  expect([Object.fromEntries(host.said), await host.metric(HELD)]).toEqual([{ '/download': false, '/copy': true }, 0]);
});

describe('no healthy request is hurt', () => {
  // The one way to share that cannot be seen: through callbacks, while a call of the request's own is running.
  const flight = `let waiting;
    const tell = (how) => (value) => { for (const waiter of waiting) waiter[how](value); waiting = undefined; };
    const shared = () => new Promise((resolve, reject) => {
      if (waiting) call('/hold-own');
      else (waiting = []), ask().then(tell('resolve'), tell('reject'));
      waiting.push({ resolve, reject });
    });`;

  test.for(
    Object.entries({
      'at once': "res.end(await shared().catch(() => 'sorry'));",
      'some turns later':
        'await shared().then((text) => res.end(text), () => setTimeout(() => res.writeHead(500).end(), 5));',
      'once a busy event loop lets it':
        'await shared().then((text) => res.end(text), () => { for (const until = Date.now() + 150; Date.now() < until; ); setTimeout(() => res.writeHead(500).end(), 5); });',
      'inside a spawn':
        "const answer = shared(); await require('postcancel').currentScope().spawn('answer', () => answer.then((text) => res.end(text), () => new Promise(() => setTimeout(() => res.writeHead(500).end(), 5))));",
    }),
  )(
    'a stop that fails another request %s switches stopping off there, with one warning and a count',
    async ([, handler]) => {
      const host = await serve(service(`console.log('ready'); ${handler}`, flight), { env: stopping() });
      async function pair() {
        const leaving = await host.started(() => http.get(host.url, { agent: false }).on('error', () => {}), 2);
        const [staying] = await host.started(() => [host.get()], 2);
        leaving.destroy();
        return [staying];
      }
      expect(await (await pair())[0]).not.toContain('{}');
      await host.reaches('post_cancel_stop_switched_off_total', {}, 1);
      const [staying] = await pair();
      await host.reaches('post_cancel_requests_total', { outcome: 'disconnected' }, 2);
      host.upstream.release();
      expect([await staying, await host.metric(STOPPED)]).toEqual(['{}', 1]);
      expect(host.logs.filter(({ msg }) => msg.includes('switched off'))).toHaveLength(1);
    },
  );

  test('in mixed traffic, each client that stays gets the bytes that it gets with no agent, and every write arrives', async () => {
    const handler = `const id = req.url.slice(1);
      if (id % 3 === 0) await call('/write-' + id + '?ms=10', 'POST');
      res.write(id + (await call('/read?ms=10')));
      res.end(await ask('/v1/chat/completions?ms=30'));`;
    async function run(options) {
      const host = await serve(service(`console.log('said ' + req.url.slice(1)); ${handler}`), options);
      const answers = {};
      const client = async (first) => {
        for (let id = first; id < 400; id += 10) {
          if (id % 4 > 0) answers[id] = await host.get(`/${id}`);
          else
            await fetch(`${host.url}/${id}`, { signal: AbortSignal.timeout(5 + (id % 37)) })
              .then((reply) => reply.text())
              .catch(() => {});
        }
      };
      await Promise.all(Array.from({ length: 10 }, (_, first) => client(first)));
      const writes = () =>
        host.upstream.calls.filter(({ path, answered }) => path.startsWith('/write') && answered).length;
      await expect.poll(() => writes() - host.said.filter((id) => id % 3 === 0).length).toBe(0);
      return [host, answers];
    }
    const [[host, stopped], [, bare]] = [await run({ env: stopping() }), await run({ args: [], waitForAgent: false })];
    expect(stopped).toEqual(bare);
    expect(await host.metric(STOPPED)).toBeGreaterThan(20);
    expect([
      await host.metric('post_cancel_stop_switched_off_total'),
      await host.metric('post_cancel_agent_errors_total'),
    ]).toEqual([0, 0]);
  });
});

test('the plugins log a stop as a 499, whatever the SDK made of its error', async () => {
  const host = await serve(
    `${ASK} const app = require('fastify')({ logger: true });
    app.register(require('postcancel/fastify').fastifyScope).after(() => app.get('/', () => ask().catch(() => Promise.reject(new Error('Gave up')))));
    app.listen({ port: process.env.PORT, host: '127.0.0.1' });`,
    { env: stopping() },
  );
  await host.leave();
  await host.until(() => host.output.stdout.includes('"statusCode":499'));
  expect(host.output.stdout).not.toMatch(/"level":[45]0/);
});

test('with stop mode off, a finding gives the setting and what it would skip, and that setting ends it', async () => {
  const program = service("await call('/hold'); await call('/save', 'PUT'); res.end();");
  const measured = await serve(program);
  await measured.leave('/chat/7');
  await measured.workOnceReleased();
  const [{ stop, advice }, ...others] = await measured.findings();
  expect(stop).toEqual({
    setting: expect.stringMatching(/^POSTCANCEL_STOP='?\/chat\/:id'? POSTCANCEL_STOP_KINDS=llm,http$/),
    thenWrites: [`PUT on 127.0.0.1:${measured.upstream.port}`],
  });
  expect([advice.includes(`then writes: ${stop.thenWrites[0]}`), others.map((other) => other.stop)]).toEqual([
    true,
    [null],
  ]);

  const env = JSON.parse(
    spawnSync('sh', ['-c', `${stop.setting} "$0" -p 'JSON.stringify(process.env)'`, process.execPath], { env: {} })
      .stdout,
  );
  const host = await serve(program, { env: env, args: PRELOAD });
  await host.leave('/chat/7');
  await host.work();
  expect([await host.findings(), await host.metric(STOPPED)]).toEqual([[], 1]);
});

test('the log, the spans, the page and the check show what was stopped', async () => {
  const upstream = await startUpstream();
  const host = await serve(service('await ask();'), { upstream, env: stopping('llm', otelEnv(upstream)) });
  const result = await built('testing').check({ url: `${host.url}/chat`, agent: host.agentUrl, maxWorkMs: 300 });
  expect(result).toMatchObject({
    verdict: 'pass',
    reason: expect.stringContaining('1 task stopped by POSTCANCEL_STOP'),
  });
  await expect
    .poll(() => host.logs)
    .toMatchObject([{ route: '/chat', stopped: 1, tasks: [{ kind: 'llm', outcome: 'stopped' }] }]);
  await expect
    .poll(() => spansAt(upstream).find(({ name }) => name.startsWith('stopped llm'))?.attributes)
    .toMatchObject({ 'postcancel.outcome': 'stopped' });
  expect(JSON.parse(await host.agent('/summary'))).toMatchObject({
    stopMode: { stopped: 1 },
    routes: [{ state: 'stopped', timelines: [{ stopped: 1 }] }],
  });
});

test('below 100 percent, the stopped requests stand beside the others', async () => {
  const host = await serve(service('await ask();'), { env: stopping('llm', { POSTCANCEL_STOP_PERCENT: '50%' }) });
  for (let client = 0; client < 40; client++) await host.leave();
  await expect.poll(async () => (await host.metric(STOPPED)) + (await host.metric('orphaned_tasks'))).toBe(40);
  host.upstream.release();
  await host.work(40);
  const [stopped, measured] = JSON.parse(await host.agent('/summary')).stopMode.groups;
  expect([stopped.requests, stopped.requests + measured.requests]).toEqual([await host.metric(STOPPED), 40]);
  expect(measured.workMs / measured.requests).toBeGreaterThan(stopped.workMs / stopped.requests);
});

test('a bad setting leaves stop mode off, and says so', async () => {
  const host = await serve(service('await ask();'), { env: stopping('llm', { POSTCANCEL_STOP_PERCENT: 'ten' }) });
  await host.leave();
  await host.workOnceReleased();
  expect([await host.metric(STOPPED), host.output.stderr]).toEqual([0, expect.stringContaining('Stop mode is off')]);
});
