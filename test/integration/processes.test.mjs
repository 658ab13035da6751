import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  Host,
  ORPHANS,
  parseMetrics,
  PRELOAD,
  REQUESTS,
  runNode,
  serve,
  sumOf,
  writeProgram,
} from '../support/host.mjs';
import { HOSTS, LIBRARIES } from '../support/paths.mjs';
import { accepts, freePort, scratchFolder, until } from '../support/processes.mjs';

/** On a new connection each time, so that requests are dealt out among the workers. */
const getFresh = (url) =>
  new Promise((resolve, reject) =>
    http.get(url, { agent: false }, (res) => res.toArray().then((body) => resolve(body.join('')))).on('error', reject),
  );

function clustered({ require, listen, hold, say }, lateAgent) {
  const cluster = require('cluster');
  if (cluster.isPrimary) {
    cluster
      .on('message', (_, message) => say(message))
      .on('listening', () => say('listening'))
      .on('exit', () => say('exit'));
    return [cluster.fork(), cluster.fork()];
  }
  if (lateAgent) require('postcancel/register');
  process.on('message', say);
  return listen(
    require('express')()
      .get('/pid', (_, res) => res.end(String(process.pid)))
      .get('/chat/:id', () => hold()),
  );
}

describe('under node:cluster', () => {
  test('one port gives the totals and findings, counters do not fall when a worker dies, and the host sees no message', async () => {
    const host = await serve(clustered);
    await host.until(() => host.said.length === 2);
    const pids = new Set();
    for (let request = 0; request < 10; request++) pids.add(await getFresh(`${host.url}/pid`));
    for (let request = 0; request < 4; request++) await host.leave('/chat/a');
    expect(pids.size).toBe(2);
    await host.reaches('orphaned_tasks', { route: '/chat/:id' }, 4);

    process.kill(Number([...pids][0]), 'SIGKILL');
    await host.reaches('orphaned_tasks', {}, 2);
    host.upstream.release();
    await host.work(2);
    await getFresh(`${host.url}/pid`);
    expect([await host.metric(REQUESTS), await host.metric(ORPHANS), await host.metric('orphaned_tasks')]).toEqual([
      15, 4, 0,
    ]);
    expect(await host.findings()).toMatchObject([{ route: '/chat/:id', count: 4, site: expect.any(String) }]);
    expect(JSON.parse(await host.agent('/summary')).routes[0].timelines.length).toBeGreaterThanOrEqual(2);
    expect(host.said).toEqual(['listening', 'listening', 'exit']);
    expect(host.output.stderr).not.toContain('taken');
  });

  test("a worker's counts survive its graceful exit without any scrape, and the cluster ends by itself", async () => {
    const host = await serve(({ require, plain, say }) => {
      const cluster = require('cluster');
      if (cluster.isWorker) return plain((_, res) => res.end());
      const worker = cluster.fork().on('exit', () => say('exit'));
      const keepAlive = setInterval(() => {}, 1000);
      return process.on('SIGUSR2', () => (worker.isConnected() ? worker.disconnect() : clearInterval(keepAlive)));
    });
    await getFresh(host.url);
    host.child.kill('SIGUSR2');
    await host.until(() => host.said.length === 1);
    expect(await host.metric(REQUESTS)).toBe(1);
    host.child.kill('SIGUSR2');
    expect(await host.done).toMatchObject({ code: 0, stderr: '' });
  });
});

/** Two ports in a row, and the sum of a metric over both. */
async function portRange() {
  let first;
  do first = await freePort();
  while ((await freePort()) !== first + 1);
  const both = [first, first + 1];
  return {
    setting: both.join('-'),
    open: async () => (await Promise.all(both.map((port) => accepts(port)))).every(Boolean),
    each: (name) =>
      Promise.all(
        both.map(async (port) => sumOf(parseMetrics(await getFresh(`http://127.0.0.1:${port}/metrics`)), name)),
      ),
  };
}

test('with a range of ports, workers whose primary runs no agent each serve their own', async () => {
  const range = await portRange();
  const host = await serve(clustered, {
    data: true,
    args: [],
    env: { POSTCANCEL_PORT: range.setting },
    waitForAgent: false,
  });
  await host.until(range.open);
  for (let request = 0; request < 4; request++) await getFresh(`${host.url}/pid`);
  expect(await range.each(REQUESTS)).toEqual([2, 2]);
});

const up = ({ plain }) => plain((_, res) => res.end('up'));

test('several services on one host share a range of ports', async () => {
  const range = await portRange();
  const options = { env: { POSTCANCEL_PORT: range.setting }, waitForAgent: false };
  const hosts = [await serve(up, options), await serve(up, options)];
  await until(range.open);
  await hosts[0].get();
  expect((await range.each(REQUESTS)).toSorted()).toEqual([0, 1]);
  expect(hosts.flatMap((host) => host.logs)).toEqual([]);
});

test("under PM2's cluster mode every process is scraped", async () => {
  const [range, port, home] = [await portRange(), await freePort(), scratchFolder()];
  const app = {
    script: writeProgram(up),
    cwd: HOSTS,
    instances: 2,
    exec_mode: 'cluster',
    node_args: PRELOAD.join(' '),
    env: { PORT: port, POSTCANCEL_PORT: range.setting },
  };
  writeFileSync(join(home, 'ecosystem.json'), JSON.stringify({ apps: [app] }));
  const env = {
    PM2_HOME: home,
    PM2_DISABLE_VERSION_CHECK: 'true',
    PM2_DISCRETE_MODE: 'true',
    PM2_NO_INTERACTION: 'true',
  };
  const pm2 = runNode([join(LIBRARIES, 'node_modules/pm2/bin/pm2-runtime'), 'start', join(home, 'ecosystem.json')], {
    env,
  });
  // PM2 starts its workers in groups of their own, so it has to stop them itself.
  onTestFinished(() => pm2.child.kill('SIGINT') && pm2.done);
  await new Host(pm2).until(range.open);
  await expect
    .poll(
      async () =>
        (await getFresh(`http://127.0.0.1:${port}`)) && (await range.each(REQUESTS)).every((count) => count > 0),
    )
    .toBe(true);
});

test.for(['Prometheus', 'OpenMetrics'])(
  "the metrics can join the host's own %s registry, with no port of ours",
  async (data) => {
    const host = await serve(
      ({ require, plain, hold }, format) => {
        const { Counter, Registry } = require('prom-client');
        const registry = new Registry(format === 'OpenMetrics' ? Registry.OPENMETRICS_CONTENT_TYPE : undefined);
        new Counter({ name: 'theirs_total', help: 'Theirs.', registers: [registry] }).inc();
        for (let time = 0; time < 2; time++) require('postcancel/prometheus').registerMetrics(registry);
        plain(async (req, res) => res.end(req.url === '/metrics' ? await registry.metrics() : await hold()));
      },
      { data, env: { POSTCANCEL_PORT: 'off' }, waitForAgent: false },
    );
    host.agentUrl = host.url;
    await host.leave();
    expect(await host.workOnceReleased()).toBeGreaterThan(50);
    expect([await host.metric(ORPHANS), await host.metric('theirs_total'), await accepts(host.agentPort)]).toEqual([
      1,
      1,
      false,
    ]);
  },
);
