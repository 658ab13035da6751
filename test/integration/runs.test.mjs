import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { library, ROOT } from '../support/paths.mjs';
import { freePort } from '../support/processes.mjs';
import { sharedRedis, startRedis } from '../support/servers.mjs';
import { startHeldModel, WHOLE } from '../support/streaming-model.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';

const redis = sharedRedis();

function runs({ require, plain, hold, ready, closed, say }) {
  const { cancelById, currentScope, resumable, resume } = require('postcancel');
  const answers = new Map();
  plain(async (req, res) => {
    const [route, query] = req.url.split('?');
    const [id, withinMs = 60_000] = query.split(',');
    if (route === '/stop') return res.end(String(await cancelById(id)));
    if (route === '/resume') return res.end((await resume(id)) ? await answers.get(id).catch(ready()) : 'over');
    say(resumable(id, { withinMs: Number(withinMs) }));
    closed(res).then(() => say('closed'));
    answers.set(id, hold(route === '/leaky' ? {} : { signal: currentScope().signal }));
    res.end(route === '/accepts' ? void answers.get(id).catch(() => {}) : await answers.get(id));
  });
}

describe('a run', () => {
  test('whose client comes back is no waste, and is freed when it is over', async () => {
    const host = await serve(runs);
    await host.leave('/leaky?secret-id');
    await host.until(() => host.said.includes('closed'));
    const { answer } = await host.started(() => ({ answer: host.get('/resume?secret-id') }));
    host.upstream.release();
    expect(await answer).toBe('{}');
    await host.reaches(REQUESTS, { route: '/leaky', outcome: 'completed' }, 1);
    expect([await host.get('/resume?secret-id'), await host.get('/stop?secret-id')]).toEqual(['over', 'false']);
    expect([await host.metric(ORPHANS), await host.findings()]).toEqual([0, []]);
    expect((await host.agent('/metrics')) + host.output.stderr).not.toContain('secret-id');
  });

  test.for(['/leaky', '/accepts'])('on %s that nobody comes back to is cancelled when its wait ends', async (route) => {
    const host = await serve(runs, { env: SHORT_QUIET });
    const from = performance.now();
    await (route === '/leaky' ? host.leave(`${route}?a,600`) : host.get(`${route}?a,600`));
    await host.reaches(REQUESTS, { route, outcome: 'disconnected' }, 1);
    expect(performance.now() - from).toBeGreaterThan(600);
    if (route === '/accepts') return expectClean(host, route);
    expect(await host.workOnceReleased()).toBeLessThan(performance.now() - from - 600);
  });

  test.for([{}, { POSTCANCEL_ENABLED: false }])('is stopped by its id, alone, with %j', async (env) => {
    const host = await serve(runs, { env, waitForAgent: false });
    await host.leave('/fixed?a');
    const { wanted } = await host.started(() => ({ wanted: host.get('/fixed?b') }));
    expect([await host.get('/stop?a'), await host.get('/stop?a')]).toEqual(['true', 'false']);
    await host.until(() => host.upstream.calls[0].aborted);
    host.upstream.release();
    expect([await wanted, host.child.exitCode]).toEqual(['{}', null]);
  });

  test('is stopped by stop mode, though a client is attached', async () => {
    const host = await serve(runs, { env: { POSTCANCEL_STOP: '/leaky', POSTCANCEL_STOP_KINDS: 'http' } });
    await host.leave('/leaky?a');
    await host.started(() => void host.get('/resume?a').catch(() => {}));
    await host.get('/stop?a');
    await host.reaches('post_cancel_stopped_total', {}, 1);
  });

  test('beyond the limit is an ordinary request, and a bad argument names its cause', async () => {
    const host = await serve(runs, { env: { POSTCANCEL_MAX_LINGERING: 1 } });
    for (const id of 'ab') await host.leave(`/fixed?${id}`);
    await host.reaches('post_cancel_dropped_total', { source: 'runs' }, 1);
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
    const { cancelById, resumable } = library(ROOT);
    expect(() => cancelById(7)).toThrow('takes an id of 1 to 500 characters, and got a value of type number');
    expect(() => resumable('a', { withinMs: -1 })).toThrow('withinMs is -1');
    expect(() => resumable('a')).toThrow('no current scope');
  });
});

describe.for(['ioredis', 'redis'])("a run's key, with %s,", (client) => {
  function service({ require, plain, ready, say }, { port, name }) {
    const { cancelById, currentScope, resumable } = require('postcancel');
    const at = { host: '127.0.0.1', port };
    const connection = name === 'redis' ? require('redis').createClient({ socket: at }) : new (require('ioredis'))(at);
    connection.on('error', () => {});
    if (name === 'redis') connection.connect();
    require('postcancel/redis').createRelay(connection);
    const server = plain(async (req, res) => {
      if (req.url === '/stop') return res.end(String(await cancelById('id')));
      resumable('id', { withinMs: 600_000 });
      return ready(currentScope().signal.addEventListener('abort', () => say('cancelled')));
    });
    process.on('SIGTERM', () => server.close(() => connection.quit()));
  }

  async function setUp(context, count) {
    const port = await freePort();
    const server = await startRedis(context, port, onTestFinished);
    const inspector = new (library('ioredis'))(port, '127.0.0.1').on('error', () => {});
    onTestFinished(() => inspector.disconnect());
    const hosts = await Promise.all(
      Array.from({ length: count }, () => serve(service, { data: { port, name: client } })),
    );
    const entry = async () => inspector.get(String(await inspector.keys('postcancel:run:*')));
    await hosts[0].leave('/run');
    await expect.poll(entry).toMatch(/^600000:/);
    return { hosts, port, server, inspector, entry };
  }

  test('is written again after Redis has restarted', async (context) => {
    const { hosts, port, server } = await setUp(context, 2);
    server.child.kill('SIGKILL');
    await server.done;
    await startRedis(context, port, onTestFinished);
    await expect.poll(() => hosts[1].get('/stop')).toBe('true');
    await expect.poll(() => hosts[0].said).toEqual(['cancelled']);
  });

  test('does not keep its process alive, and lapses once that has ended', async (context) => {
    const { hosts, entry } = await setUp(context, 2);
    hosts[0].child.kill('SIGTERM');
    await expect.poll(() => hosts[0].child.exitCode).toBe(0);
    await expect.poll(entry).toBe(null);
    expect([await hosts[1].get('/stop'), hosts[0].output.stderr]).toEqual(['false', '']);
  });

  test('stays with the newer of two runs that have one id', async (context) => {
    const { hosts, entry, inspector } = await setUp(context, 3);
    const older = await entry();
    await hosts[1].leave('/run');
    await expect.poll(entry).not.toBe(older);
    const sets = async () => Number(/cmdstat_set:calls=(\d+)/.exec(await inspector.info('commandstats'))[1]);
    await expect.poll(sets).toBeGreaterThan((await sets()) + 1);
    expect(await hosts[2].get('/stop')).toBe('true');
    await expect.poll(() => hosts.map(({ said }) => said)).toEqual([[], ['cancelled'], []]);
  });
});

describe('the resumable chat, on two instances', () => {
  async function instances(context, WITHIN_MS) {
    const upstream = await startHeldModel();
    const REDIS_URL = `redis://127.0.0.1:${await redis(context)}`;
    const env = { ...SHORT_QUIET, REDIS_URL, WITHIN_MS, OPENAI_API_KEY: 'test', OPENAI_BASE_URL: `${upstream.url}/v1` };
    const source = readFileSync(join(ROOT, 'examples/resumable-chat/server.mjs'), 'utf8');
    return Promise.all([0, 1].map(() => serve(source, { name: 'server.mjs', upstream, env })));
  }
  const usageOn = (host) =>
    host.until(() => /^usage (.*)/m.exec(host.output.stdout)).then(([, json]) => JSON.parse(json));

  test('a client that comes back elsewhere keeps the run alive past its wait', async (context) => {
    const [owner, other] = await instances(context, 1500);
    await owner.leave('/chat/one', { body: 'hi' });
    const reply = await fetch(`${other.url}/chat/one`);
    // One that is left at the same time shows that the wait is over.
    await owner.leave('/chat/forgotten', { body: 'hi' });
    await owner.until(() => owner.upstream.calls[1].aborted);
    owner.upstream.release();
    expect(await reply.text()).toBe(WHOLE);
    await owner.reaches(REQUESTS, { route: '/chat/one', outcome: 'completed' }, 1);
    expect([await owner.metric(ORPHANS), await other.metric(ORPHANS)]).toEqual([0, 0]);
    await expect.poll(() => other.get('/chat/one/stop', { method: 'POST' })).toBe('{"stopped":false}');
  });

  test('Stop on the other instance cancels the run, whose cleanup gets its usage', async (context) => {
    const [owner, other] = await instances(context, 60_000);
    const reply = await fetch(`${owner.url}/chat/two`, { method: 'POST', body: 'hi' });
    await reply.body.getReader().read();
    expect(await other.get('/chat/two/stop', { method: 'POST' })).toBe('{"stopped":true}');
    await owner.until(() => owner.upstream.calls[0].aborted);
    expect(await usageOn(owner)).toMatchObject({ outputTokens: 40, estimated: true });
    await owner.reaches(REQUESTS, { outcome: 'cancelled' }, 1);
    const client = new (library('ioredis'))(await redis(context), '127.0.0.1');
    expect((await client.keys('postcancel:*').finally(() => client.disconnect())).join()).not.toContain('two');
  });
});
