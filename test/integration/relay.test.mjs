import { readFileSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Host, LATENCIES, ORPHANS, PRELOAD, REQUESTS, runNode, serve, writeProgram } from '../support/host.mjs';
import { built, library, ROOT } from '../support/paths.mjs';
import { accepts, freePort, listen, scratchFolder, until } from '../support/processes.mjs';
import { sharedRedis, startRedis } from '../support/servers.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

const redisPort = sharedRedis();

function inspector(port) {
  const redis = new (library('ioredis'))({ port, host: '127.0.0.1' });
  onTestFinished(() => redis.disconnect());
  return redis;
}

/** One program for both ends. The test is the queue: it takes the token that `/start` says, and posts it to `/job`. */
function service({ require, plain, hold, say, ready }, { client, port, prefix, ttlMs }) {
  const node = { host: '127.0.0.1', port };
  const redis = {
    ioredis: () => new (require('ioredis'))(node),
    'ioredis Cluster': () => new (require('ioredis').Cluster)([node]),
    'ioredis Sentinel': () => new (require('ioredis'))({ sentinels: [node], name: 'main' }),
    'ioredis ACL': () => new (require('ioredis'))({ ...node, username: 'narrow', password: 'word' }),
    redis: () => require('redis').createClient({ socket: node }),
    'redis Cluster': () => require('redis').createCluster({ rootNodes: [{ socket: node }] }),
    'redis Sentinel': () => require('redis').createSentinel({ name: 'main', sentinelRootNodes: [node] }),
    'redis ACL': () => require('redis').createClient({ socket: node, username: 'narrow', password: 'word' }),
  }[client]();
  redis.on('error', () => {});
  if (client.startsWith('redis')) redis.connect().catch(() => {});
  const relay = require('postcancel/redis').createRelay(redis, { prefix, ttlMs });
  const job =
    (fixed) =>
    async ({ signal }) => {
      say(signal.aborted ? 'told at once' : 'started');
      await hold(fixed ? { signal } : {});
      return 'done';
    };
  plain(async (req, res) => {
    if (!req.url.startsWith('/job')) {
      ready(say(relay.token()));
      return req.url === '/completes' && res.end();
    }
    const token = JSON.parse(Buffer.concat(await req.toArray()));
    return res.end(await relay.join(token, 'render', job(req.url === '/job')).catch((error) => error.why));
  });
}

let prefixes = 0;

async function pair(client, port, { workerPort = port, env, workerEnv, ttlMs = 60_000 } = {}) {
  const prefix = `test${prefixes++}:`;
  const front = await serve(service, { data: { client, port, prefix, ttlMs }, env });
  const worker = await serve(service, {
    data: { client, port: workerPort, prefix, ttlMs },
    env: { ...env, ...workerEnv, POSTCANCEL_IGNORE: '/job*' },
  });
  const run = (token, path = '/job') => worker.get(path, { method: 'POST', body: JSON.stringify(token) });
  async function open(path = '/render/7') {
    const socket = net.connect(front.port, '127.0.0.1').on('error', () => {});
    await front.started(() => socket.write(`GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`));
    return { token: front.said.at(-1), leave: () => socket.destroy() };
  }
  const running = (token, path) => worker.started(() => ({ outcome: run(token, path) }));
  return { front, worker, prefix, run, open, running };
}

describe.for(['ioredis', 'redis'])('with %s', (client) => {
  test('a cancel during the job aborts it, and one before it, or before a retry, tells it at once', async (context) => {
    const { worker, open, run, running } = await pair(client, await redisPort(context), {});
    const { token, leave } = await open();
    const { outcome } = await running(token);
    leave();
    expect(await outcome).toBe('client-gone');
    expect([await run(token), await run(JSON.stringify(token))]).toEqual(['client-gone', 'client-gone']);
    expect(worker.said).toEqual(['started', 'told at once', 'told at once']);
    await worker.reaches(LATENCIES, { route: '/render/:id', kind: 'job', outcome: 'aborted' }, 3);
    expect(await worker.metric(ORPHANS)).toBe(0);
  });

  test("a cancel that is sent while the worker's connection is down arrives once it is back", async (context) => {
    const port = await redisPort(context);
    const links = new Set();
    let isDown = false;
    const workerPort = await listen(
      net.createServer((near) => {
        if (isDown) return void near.destroy();
        const far = net.connect(port, '127.0.0.1');
        for (const socket of [near, far]) links.add(socket.on('error', () => {}));
        near.pipe(far).pipe(near);
      }),
    );
    const { open, running, prefix } = await pair(client, port, { workerPort });
    const { token, leave } = await open();
    const { outcome } = await running(token);
    isDown = true;
    for (const socket of links) socket.destroy();
    leave();
    const redis = inspector(port);
    await until(async () => (await redis.get((await redis.keys(`${prefix}*`))[0])) !== 'open');
    isDown = false;
    expect(await outcome).toBe('client-gone');
  });

  test('with Redis down, requests and jobs go on with one warning, and the cancel lands when it returns', async (context) => {
    const port = await freePort();
    const { front, worker, open, run, running } = await pair(client, port);
    await front.get('/completes');
    const { token, leave } = await open();
    const { outcome } = await running(token);
    leave();
    await expect.poll(() => front.metric('post_cancel_agent_errors_total', { source: 'relay' })).toBeGreaterThan(1);
    for (const host of [front, worker])
      expect(host.logs.filter(({ source }) => source === 'relay')).toMatchObject([
        { msg: expect.stringContaining('Redis cannot be reached') },
      ]);
    await startRedis(context, port);
    expect(await outcome).toBe('client-gone');
    worker.upstream.release();
    expect(await run(front.said[0])).toBe('done');
  });
});

async function startCluster(context) {
  const ports = [await freePort(), await freePort()];
  const nodes = [];
  for (const [index, port] of ports.entries()) {
    const busPort = await freePort();
    await startRedis(context, port, undefined, ['--cluster-enabled', 'yes', '--cluster-port', busPort]);
    const redis = inspector(port);
    await redis.cluster('ADDSLOTSRANGE', index * 8192, index * 8192 + 8191);
    await nodes[0]?.cluster('MEET', '127.0.0.1', port, busPort);
    nodes.push(redis);
  }
  for (const redis of nodes) await until(async () => (await redis.cluster('INFO')).includes('cluster_state:ok'));
  return { port: ports[0], servers: nodes };
}

async function startSentinel(context) {
  const [main, port, file] = [await redisPort(context), await freePort(), join(scratchFolder(), 'sentinel.conf')];
  writeFileSync(file, `sentinel monitor main 127.0.0.1 ${main} 1\n`);
  await startRedis(context, port, undefined, [file, '--sentinel']);
  return { port, servers: [inspector(main)] };
}

describe.for(['ioredis', 'redis'])('%s', (name) => {
  test.for(['Cluster', 'Sentinel'])('carries a cancel through Redis %s', async (kind, context) => {
    const { port, servers } = await (kind === 'Cluster' ? startCluster : startSentinel)(context);
    const { front, worker, open, run, running, prefix } = await pair(`${name} ${kind}`, port);
    const ask = (question) => Promise.all(servers.map(question));
    // Several, so that their keys fall on both nodes of the cluster.
    for (let job = 1; job <= 4; job++) {
      const { token, leave } = await open();
      await until(async () => (await ask((redis) => redis.keys(`${prefix}*`))).flat().length === job);
      const { outcome } = await running(token);
      await until(async () => (await ask((redis) => redis.pubsub('CHANNELS'))).flat().includes(`${prefix}cancel`));
      leave();
      expect([await outcome, await run(token)]).toEqual(['client-gone', 'client-gone']);
    }
    for (const host of [front, worker])
      expect(await host.metric('post_cancel_agent_errors_total'), host.output.stderr).toBe(0);
  });

  test('a user with no rights to the channel is told so, and the cancel still arrives', async (context) => {
    const port = await redisPort(context);
    await inspector(port).acl('SETUSER', 'narrow', 'on', '>word', '~*', 'resetchannels', '+@all');
    const { front, worker, open, running } = await pair(`${name} ACL`, port);
    const { token, leave } = await open();
    const { outcome } = await running(token);
    leave();
    expect(await outcome).toBe('client-gone');
    for (const host of [front, worker])
      await expect
        .poll(() => host.logs.filter(({ source }) => source).map(({ msg }) => msg))
        .toEqual([expect.stringMatching(/ACL does not let this user \w+ on the relay's channel/)]);
  });
});

test('a job that ignores its signal is one orphan under the original route, in the same trace, whatever its clock says', async (context) => {
  const collector = await startUpstream();
  const skew = writeProgram('const { now } = Date; Date.now = () => now() - 3_600_000;');
  const { front, worker, open, running } = await pair('ioredis', await redisPort(context), {
    env: otelEnv(collector),
    workerEnv: { NODE_OPTIONS: `--require ${skew}` },
  });
  const { token, leave } = await open();
  const { outcome } = await running(token, '/job-leaky');
  leave();
  const left = performance.now();
  await worker.reaches('orphaned_tasks', { route: '/render/:id', kind: 'job' }, 1);
  worker.upstream.release();
  expect(await outcome).toBe('done');
  await front.work();
  const wastedMs = 1000 * (await worker.metric('post_cancel_task_seconds_total'));
  expect([wastedMs > 50, wastedMs < performance.now() - left]).toEqual([true, true]);
  const inBoth = async (name) => (await front.metric(name)) + (await worker.metric(name));
  expect([await inBoth(ORPHANS), await inBoth(REQUESTS), await inBoth('post_cancel_work_ms_count')]).toEqual([1, 1, 1]);
  const span = (name) => worker.until(() => spansAt(collector).find((one) => one.name === name));
  const [request, job, orphan] = await Promise.all(
    ['GET /render/:id', 'scope render', 'orphan job render'].map((name) => span(name)),
  );
  expect([job.parentSpanId, orphan.traceId]).toEqual([request.spanId, request.traceId]);
});

test('only the holder of a token can cancel; a completed request never does; a second cancel does nothing; and keys expire', async (context) => {
  const port = await redisPort(context);
  const { worker, open, running, prefix } = await pair('ioredis', port);
  const redis = inspector(port);
  const [completes, leaves] = [await open('/completes'), await open()];
  const jobs = [await running(completes.token), await running(leaves.token)];
  completes.leave();
  await until(async () => (await redis.pubsub('NUMSUB', `${prefix}cancel`))[1] === 1);
  // All that Redis shows to someone without the token.
  for (const key of await redis.keys(`${prefix}*`)) {
    expect(key).not.toMatch(new RegExp(`${completes.token.id}|${leaves.token.id}`));
    for (const guess of [key, key.slice(prefix.length), await redis.get(key)])
      await redis.publish(`${prefix}cancel`, guess);
  }
  leaves.leave();
  expect(await jobs[1].outcome).toBe('client-gone');
  for (const key of await redis.keys(`${prefix}*`)) {
    await redis.publish(`${prefix}cancel`, await redis.get(key));
    expect(await redis.pttl(key)).toSatisfy((ms) => ms > 0 && ms <= 60_000);
  }
  worker.upstream.release();
  expect(await jobs[0].outcome).toBe('done');
  expect(await worker.metric(LATENCIES, { kind: 'job' })).toBe(1);
});

test("a finished job's key expires within a minute, and a later job with its token is still linked", async (context) => {
  const port = await redisPort(context);
  const { worker, open, run, prefix } = await pair('ioredis', port, { ttlMs: 86_400_000 });
  const redis = inspector(port);
  const [{ token, leave }, { token: ofOlderVersion }] = [await open(), await open()];
  const keyOf = (one) => prefix + built('scope/relay/token').keyOf(one);
  worker.upstream.release();
  expect([await run({ ...ofOlderVersion, expiresAt: undefined }), await run(token)]).toEqual(['done', 'done']);
  await expect.poll(() => redis.pttl(keyOf(token))).toBeLessThanOrEqual(60_000);
  expect(await redis.pttl(keyOf(ofOlderVersion))).toBeGreaterThan(3_600_000);

  await redis.del(keyOf(token));
  expect([await run(token), worker.logs]).toEqual(['done', []]);
  await run({ ...token, expiresAt: 1 });
  await expect.poll(() => worker.logs).toMatchObject([{ msg: expect.stringContaining('unknown') }]);
  leave();
  await expect.poll(() => redis.exists(keyOf(token))).toBe(1);
  expect(await run(token)).toBe('client-gone');
});

test('a malformed or unknown token runs the job unlinked, with a warning', async (context) => {
  const { worker, run } = await pair('redis', await redisPort(context));
  worker.upstream.release();
  for (const token of [null, 'nonsense', { v: 2 }, { v: 1, id: 'x'.repeat(22), route: '/' }])
    expect(await run(token)).toBe('done');
  await expect
    .poll(() => worker.logs.map(({ msg }) => /token is (\w+)/.exec(msg)?.[1]))
    .toEqual(['malformed', 'malformed', 'malformed', 'unknown']);
});

test("the relay's own connection does not keep a finished worker alive", async (context) => {
  const file = writeProgram(
    async ({ require }, port) => {
      const redis = new (require('ioredis'))({ port, host: '127.0.0.1' });
      const relay = require('postcancel/redis').createRelay(redis);
      const token = await require('postcancel').runScope('request', () => relay.token());
      console.log(await relay.join(token, 'job', () => 'done'));
      await redis.quit();
    },
    { data: await redisPort(context) },
  );
  expect(await runNode([file]).done).toMatchObject({ code: 0, stdout: 'done\n', stderr: '' });
});

test('the BullMQ example: a worker is killed mid-job, and the one that takes the job over is told of the cancel', async (context) => {
  const env = { REDIS_URL: `redis://127.0.0.1:${await redisPort(context)}` };
  const example = (name) => readFileSync(join(ROOT, 'examples/bullmq', name), 'utf8');
  // BullMQ takes half a minute, by default, to notice a dead worker.
  const source = example('worker.mjs').replace(
    '{ connection }',
    '{ connection, lockDuration: 500, stalledInterval: 250 }',
  );
  async function startWorker() {
    const agentPort = await freePort();
    const worker = new Host({
      ...runNode([...PRELOAD, writeProgram(source, { name: 'worker.mjs' })], {
        env: { ...env, POSTCANCEL_PORT: agentPort },
      }),
      agentPort,
    });
    await worker.until(() => accepts(agentPort));
    return worker;
  }
  const front = await serve(example('server.mjs'), { name: 'server.mjs', env });
  async function request(worker, jobs) {
    const socket = net.connect(front.port, '127.0.0.1').on('error', () => {});
    socket.write('GET /render HTTP/1.1\r\nHost: test\r\n\r\n');
    await worker.until(() => worker.output.stdout.match(/rendering/g)?.length === jobs);
    return socket;
  }

  const first = await startWorker();
  (await request(first, 1)).destroy();
  await first.reaches(LATENCIES, { route: '/render', kind: 'job', outcome: 'aborted' }, 1);
  const socket = await request(first, 2);
  await first.stop();
  socket.destroy();
  const second = await startWorker();
  await expect.poll(() => second.output.stdout).toBe('rendering\nstopped: the client has gone\n');
  expect([await second.metric(ORPHANS), await second.metric(LATENCIES, { kind: 'job' })]).toEqual([0, 1]);
});
