// What Prometheus and Alertmanager make of an agent over its restarts.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { serve } from '../support/host.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePort, needs, until } from '../support/processes.mjs';
import { startConfigured, startPrometheus } from '../support/servers.mjs';
import { startUpstream } from '../support/upstream.mjs';

test('two servers each get true totals from a plain increase(), over first spikes and a restart', async (context) => {
  const agentPort = await freePort();
  const job = { job_name: 'api', scrape_interval: '500ms', static_configs: [{ targets: [`127.0.0.1:${agentPort}`] }] };
  // Both are on this address, so only their timeouts tell them apart.
  const servers = await Promise.all(
    ['500ms', '499ms'].map((scrape_timeout) =>
      startPrometheus(context, { scrape_configs: [{ ...job, scrape_timeout }] }),
    ),
  );
  const ask = (query) => Promise.all(servers.map(async (server) => (await server(query))[0]?.value ?? NaN));
  await expect.poll(() => ask('up'), { timeout: 30_000 }).toEqual([0, 0]);

  // The second process counts more than the first, so its first value alone would show no reset.
  for (const [count, sum] of [
    [20, 20],
    [30, 50],
  ]) {
    const host = await serve(({ plain, hold }) => plain(async (_, res) => res.end(await hold())), {
      env: { POSTCANCEL_PORT: agentPort },
      waitForAgent: false,
    });
    await expect.poll(() => ask('up')).toEqual([1, 1]);
    await Promise.all(Array.from({ length: count }, () => host.leave('/spike', { signs: count })));
    host.agentUrl = `http://127.0.0.1:${agentPort}`;
    await host.reaches('orphaned_tasks', {}, count);
    host.upstream.release();
    for (const name of ['orphaned_tasks_detected_total', 'post_cancel_work_ms_count']) {
      const errors = async () => (await ask(`sum(increase(${name}[1h]))`)).map((total) => Math.abs(total / sum - 1));
      await expect
        .poll(async () => Math.max(...(await errors())), { timeout: 40_000, interval: 200 })
        .toBeLessThan(0.05);
    }
    host.child.kill('SIGKILL');
    await expect.poll(() => ask('up')).toEqual([0, 0]);
  }
});

test('one leak makes one notification, and a leak on another route makes its own', async (context) => {
  const webhook = await startUpstream({ '': (_, res) => res.end() });
  const config = parse(readFileSync(join(ROOT, 'dashboards/alertmanager.yml'), 'utf8'));
  Object.assign(config.route, { group_wait: '1s', group_interval: '1s' });
  config.receivers[0].webhook_configs = [{ url: webhook.url }];
  const program = needs(context, 'prometheus-alertmanager');
  const url = await startConfigured(program, config, '--storage.path', '--cluster.listen-address=');
  const fire = (raised) => {
    const alerts = Object.entries(raised).flatMap(([route, names]) =>
      names.map((name) => ({ labels: { alertname: `Postcancel${name}`, job: 'api', route } })),
    );
    const headers = { 'content-type': 'application/json' };
    return fetch(`${url}/api/v2/alerts`, { method: 'POST', headers, body: JSON.stringify(alerts) });
  };
  const sent = () => [
    ...new Set(
      webhook.calls
        .flatMap(({ body }) => JSON.parse(body).alerts)
        .map(({ labels }) => `${labels.route} ${labels.alertname}`),
    ),
  ];
  const steady = ['SteadyLeak', 'HighWaste', 'HighSpend', 'SlowCancellation', 'HeldGrowing'];
  await fire({ '/spike': ['OrphanSpike', 'OrphansNeverEnd', ...steady], '/steady': steady });
  await until(() => sent().length >= 2);
  // Groups are sent in the order in which they began, so this one comes after all of those above.
  await fire({ '/other': ['WasteRegression'] });
  await until(() => sent().includes('/other PostcancelWasteRegression'));
  expect(sent().toSorted()).toEqual([
    '/other PostcancelWasteRegression',
    '/spike PostcancelOrphanSpike',
    '/steady PostcancelSteadyLeak',
  ]);
});
