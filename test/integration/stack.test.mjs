import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { runNode, serve } from '../support/host.mjs';
import { built, ROOT } from '../support/paths.mjs';
import { freePort, needs, runHeavy, scratchFolder, start, until } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');
const DASHBOARDS = ['overview', 'route', 'cost']
  .map((name) => JSON.parse(read(`dashboards/${name}.json`)))
  .map((dashboard) => ({ ...dashboard, panels: dashboard.panels.flatMap((panel) => panel.panels ?? panel) }));
const QUERIES = DASHBOARDS.flatMap(({ title, panels }) =>
  panels.flatMap((panel) =>
    panel.targets.map((target) => ({ ...target, name: `${title}: ${panel.title}: ${target.legendFormat}` })),
  ),
);
const RULES = parse(read('dashboards/alerts.yml')).groups.flatMap(({ rules }) => rules);
const ALERTS = RULES.filter(({ alert }) => alert);
const DEMO = join(ROOT, 'examples/demo/run.mjs');

test('the committed dashboards and rules are not stale', async () => {
  expect(await start(process.execPath, [join(ROOT, 'scripts/dashboards.mjs'), '--check']).done).toMatchObject({
    code: 0,
    stderr: '',
  });
});

test.for(DASHBOARDS)("$title follows dashboard-linter's rules", ({ templating, panels }) => {
  const variables = Object.fromEntries(templating.list.map((variable) => [variable.name, variable]));
  const many = { multi: true, includeAll: true, allValue: '.+', refresh: 2, datasource: { uid: '$datasource' } };
  expect(variables).toMatchObject({
    datasource: { type: 'datasource', query: 'prometheus' },
    job: many,
    instance: many,
  });
  const metrics = built('report/metrics/catalogue')
    .families.map(({ name }) => name)
    .join('|');
  for (const { title, description, fieldConfig, datasource, targets, gridPos } of panels) {
    expect(
      [title, description, fieldConfig.defaults.unit, targets.length, gridPos.x + gridPos.w <= 24].every(Boolean),
      title,
    ).toBe(true);
    expect(datasource.uid).toBe('$datasource');
    for (const { expr } of targets) {
      const selectors = expr.match(/\b(post_cancel|orphaned|cancellation)_\w+(\{[^}]*\})?/g);
      for (const selector of selectors)
        expect(selector).toMatch(
          new RegExp(`^(${metrics})(_bucket|_sum|_count)?\\{job=~"\\$job", instance=~"\\$instance"`),
        );
      for (const [, window] of expr.matchAll(/\brate\([^}]*\}\[([^\]]*)\]/g)) expect(window).toBe('$__rate_interval');
    }
  }
});

test('a bucket is picked by its edge alone, as Prometheus 2 and 3 write it', () => {
  const patterns = [...QUERIES, ...RULES].flatMap(({ expr }) => [...expr.matchAll(/le=~"([^"]*)"/g)]);
  expect(patterns.length).toBeGreaterThan(2);
  for (const [, pattern] of patterns)
    expect(['5', '50', '50.0', '500', '5000'].filter((edge) => new RegExp(`^(${pattern})$`).test(edge))).toEqual([
      '50',
      '50.0',
    ]);
});

test('no query has a subquery, and no panel needs a recording rule', () => {
  for (const { expr } of [...QUERIES, ...RULES]) expect(expr).not.toMatch(/\[[^\]]*:[^\]]*\]/);
  for (const { expr } of QUERIES) expect(expr).not.toMatch(/\w:\w/);
});

describe('alerts', () => {
  const ALERT_CASES = ['dashboards/alerts.test.yml', 'dashboards/alerts.day.test.yml'];
  test.for(ALERTS)(
    '$alert has a severity, a runbook, and cases that fire and that stay quiet',
    ({ alert, labels, annotations }) => {
      expect(['critical', 'warning']).toContain(labels.severity);
      expect(annotations.runbook).toBe(`docs/runbooks.md#${alert.toLowerCase()}`);
      expect(annotations.runbook_url).toContain(`/runbooks.md#${alert.toLowerCase()}`);
      expect(read('docs/runbooks.md')).toContain(`\n## ${alert}\n`);
      const checks = ALERT_CASES.flatMap((file) => parse(read(file)).tests)
        .flatMap((one) => one.promql_expr_test ?? [])
        .filter(({ expr }) => expr.includes(`"${alert}"`));
      expect(new Set(checks.map((check) => 'exp_samples' in check))).toEqual(new Set([true, false]));
    },
  );

  test('pass their promtool cases', { timeout: 300_000 }, async (context) => {
    const promtool = needs(context, 'promtool', 'prometheus');
    for (const args of [
      ['test', 'rules', ...ALERT_CASES],
      ['check', 'config', 'prometheus.yml'],
    ]) {
      expect(await runHeavy(promtool, args, { cwd: ROOT })).toMatchObject({ code: 0, stderr: '' });
    }
  });
});

describe('the compose stack', () => {
  const { services } = parse(read('docker-compose.yml'));
  const mounts = (name) =>
    Object.fromEntries(services[name].volumes.map((volume) => volume.split(':').slice(0, 2).toReversed()));
  const innerAddresses = Object.entries(services).flatMap(([name, { ports }]) =>
    ports.map((port) => `${name}:${port.split(':')[2]}`),
  );

  test('is valid to docker-compose', (context) => {
    const resolved = parse(execFileSync(needs(context, 'docker-compose'), ['config'], { cwd: ROOT, encoding: 'utf8' }));
    expect(Object.keys(resolved.services).toSorted()).toEqual([
      'alertmanager',
      'demo',
      'grafana',
      'jaeger',
      'prometheus',
    ]);
  });

  test('checks the health of each service on its own port', () => {
    for (const [name, { healthcheck, ports }] of Object.entries(services)) {
      const port = /127\.0\.0\.1:(\d+)/.exec(healthcheck.test.join(' '))[1];
      expect(
        ports.map((mapping) => mapping.split(':')[2]),
        name,
      ).toContain(port);
    }
  });

  test('pins its images, publishes on loopback only, and uses only files that exist', () => {
    const { dockerfile } = services.demo.build;
    const copied = [...read(dockerfile).matchAll(/^COPY (.*) \S+$/gm)].flatMap(([, files]) => files.split(' '));
    const mounted = Object.values(services).flatMap(({ volumes = [] }) =>
      volumes.map((volume) => volume.split(':')[0]),
    );
    const command = JSON.parse(/^CMD (.*)/m.exec(read(dockerfile))[1])[1];
    expect([...copied, ...mounted, command].filter((file) => !existsSync(join(ROOT, file)))).toEqual([]);
    for (const { image, ports } of Object.values(services)) {
      if (image) expect(image).toMatch(/:v?\d+\.\d+\.\d+$/);
      for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:/);
    }
  });

  test('agrees with the other files on addresses, paths, job names and data sources', () => {
    const prometheus = parse(read('prometheus.yml'));
    const { datasources } = parse(read('dashboards/provisioning/datasources/postcancel.yml'));
    const [provider] = parse(read('dashboards/provisioning/dashboards/postcancel.yml')).providers;
    const [scrape] = prometheus.scrape_configs;
    const targets = [scrape, ...prometheus.alerting.alertmanagers].flatMap(
      (config) => config.static_configs[0].targets,
    );
    const urls = [...datasources.map(({ url }) => url), services.demo.environment.OTEL_EXPORTER_OTLP_ENDPOINT];
    expect(innerAddresses).toEqual(
      expect.arrayContaining([
        ...targets,
        ...urls.map((url) => new URL(url).host),
        `demo:${services.demo.environment.POSTCANCEL_PORT}`,
      ]),
    );
    expect(mounts('prometheus')[join('/etc/prometheus', prometheus.rule_files[0])]).toBe('./dashboards/alerts.yml');
    expect(read('dashboards/alerts.yml')).toContain(`up{job="${scrape.job_name}"}`);

    const provided = Object.entries(mounts('grafana'))
      .filter(([inner]) => dirname(inner) === provider.options.path)
      .map(([, file]) => JSON.parse(read(file)).uid);
    expect(provided).toEqual(DASHBOARDS.map(({ uid }) => uid));
    expect(mounts('grafana')[services.grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH]).toBe(
      './dashboards/overview.json',
    );
    for (const [, uid] of JSON.stringify(DASHBOARDS).matchAll(/"\/d\/([\w-]+)/g)) expect(provided).toContain(uid);
    expect(datasources.filter(({ isDefault }) => isDefault)).toMatchObject([
      { type: 'prometheus', jsonData: { timeInterval: prometheus.global.scrape_interval } },
    ]);
    const defaults = Object.fromEntries(DASHBOARDS[1].templating.list.map(({ name, query }) => [name, query]));
    expect(defaults.service).toBe(services.demo.environment.OTEL_SERVICE_NAME);
    expect(services.jaeger.ports).toContain(`127.0.0.1:${new URL(defaults.jaeger).port}:16686`);
  });
});

test('the demo prints a leaky route beside a fixed one and a stopped one, and ends by itself', async () => {
  const { code, stdout } = await runNode([DEMO], {
    cwd: ROOT,
    env: { POSTCANCEL_PORT: await freePort() },
  }).done;
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /page at http:\/\/127\.0\.0\.1:\d+\/[^]*clients who left +3 of 10 +3 of 10 +3 of 10[^]*orphaned tasks +[1-9]\d* +0 +0\n[^]*examples\/demo\/service\.mjs:\d+/,
  );
});

test(
  'against the demo, every query of every panel has data, and a spike reaches a webhook',
  { timeout: 180_000 },
  async (context) => {
    const programs = [needs(context, 'prometheus'), needs(context, 'prometheus-alertmanager')];
    const [folder, webhook] = [scratchFolder(), await startUpstream()];
    const [demoPort, prometheusPort, alertmanagerPort] = [await freePort(), await freePort(), await freePort()];
    runNode([DEMO, '--keep-running'], { cwd: ROOT, env: { POSTCANCEL_PORT: demoPort, POSTCANCEL_STOP_PERCENT: 50 } });
    const quiet = await serve(
      ({ require, plain, hold, upstream, ready }) => {
        const news = new (require('events'))();
        plain(async ({ method, url }, res) => {
          if (url !== '/chat/leaky') return res.end(await hold({ method }));
          news.on('news', (text) => res.write(text));
          ready();
        }).on('listening', () => fetch(upstream));
      },
      { env: { POSTCANCEL_STOP: '/spared', POSTCANCEL_STOP_KINDS: 'http' } },
    );
    await quiet.until(() => quiet.upstream.calls.length === 1);
    await quiet.leave('/spared', { body: '{}' });
    for (let left = 0; left < 3; left++) await quiet.leave('/chat/leaky');

    // The shipped files, with loopback addresses and shorter intervals. The rules are untouched.
    const prometheus = parse(
      read('prometheus.yml')
        .replace('alertmanager:9093', `127.0.0.1:${alertmanagerPort}`)
        .replace('demo:19464', `127.0.0.1:${demoPort}, 127.0.0.1:${quiet.agentPort}`),
    );
    Object.assign(prometheus, {
      global: { scrape_interval: '1s', evaluation_interval: '1s' },
      rule_files: prometheus.rule_files.map((file) => join(ROOT, file)),
    });
    const alertmanager = parse(read('dashboards/alertmanager.yml'));
    Object.assign(alertmanager.route, { group_wait: '1s', group_interval: '1s' });
    alertmanager.receivers[0].webhook_configs = [{ url: `${webhook.url}/alerts` }];
    for (const [name, config] of Object.entries({ prometheus, alertmanager }))
      writeFileSync(join(folder, `${name}.yml`), stringify(config));
    start(programs[0], [
      `--config.file=${folder}/prometheus.yml`,
      `--storage.tsdb.path=${folder}/tsdb`,
      `--web.listen-address=127.0.0.1:${prometheusPort}`,
    ]);
    start(programs[1], [
      `--config.file=${folder}/alertmanager.yml`,
      `--storage.path=${folder}/alerts`,
      `--web.listen-address=127.0.0.1:${alertmanagerPort}`,
      '--cluster.listen-address=',
    ]);

    const VARIABLES = {
      job: '.+',
      instance: '.+',
      route: '/chat/leaky',
      __rate_interval: '20s',
      __range: '1800s',
    };
    async function hasData(expr) {
      const query = expr.replaceAll(/\$(\w+)/g, (_, name) => VARIABLES[name]);
      const reply = await fetch(`http://127.0.0.1:${prometheusPort}/api/v1/query`, {
        method: 'POST',
        body: new URLSearchParams({ query }),
      }).catch(() => undefined);
      return (
        Boolean(reply?.ok) && (await reply.json()).data.result.some(({ value }) => Number.isFinite(Number(value[1])))
      );
    }
    await until(() => hasData('count(up == 1) == 2'), 'both targets', 60_000);
    // Between two scrapes or a few, on a route that Prometheus has never seen, and then nothing more.
    await Promise.all(Array.from({ length: 25 }, () => quiet.leave('/first-spike', { signs: 25 })));

    const variableQueries = DASHBOARDS.flatMap(({ templating }) => templating.list).flatMap(
      ({ name, query }) =>
        /^label_values\((.*), (\w+)\)$/
          .exec(query)
          ?.slice(1, 2)
          .map((expr) => ({ name, expr })) ?? [],
    );
    async function withoutData() {
      const names = [];
      for (const { name, expr } of [...QUERIES, ...variableQueries]) {
        // A query's fallback to zero must not be what gives it data, except for the leaks that the demo does not have.
        const own =
          /never ended|never released|probes off|unknown usage|: kept$|: (Shared work|Background work|Stopped by the agent):/.test(
            name,
          )
            ? expr
            : expr.replace(/\sor on \(\) label_replace.*$/, '').replaceAll(/\sor on \(\) 0 \* count\([^)]*\)/g, '');
        if (!(await hasData(own.replaceAll(' offset 1d', '')))) names.push(name);
      }
      return names;
    }
    await expect.poll(withoutData, { timeout: 90_000, interval: 1000 }).toEqual([]);
    VARIABLES.route = '/chat/fixed';
    expect(await hasData(`(${QUERIES.find(({ name }) => name.endsWith(': kept')).expr}) > 0`)).toBe(true);

    const received = () =>
      webhook.calls
        .flatMap(({ body }) => JSON.parse(body).alerts)
        .find(({ labels }) => labels.route === '/first-spike');
    expect(await until(received, 'the alert', 90_000)).toMatchObject({
      status: 'firing',
      labels: { alertname: 'PostcancelOrphanSpike', severity: 'critical', job: 'postcancel' },
      annotations: {
        summary: expect.stringMatching(/The line with the most waste is .*\.cjs:\d+:\d+\.$/),
        dashboard: expect.stringContaining('var-route=%2Ffirst-spike'),
      },
    });
  },
);

test("the docs' Kubernetes manifests carry the label that kube-prometheus-stack selects on, and fit together", () => {
  const text = readFileSync(join(ROOT, 'docs/operations.md'), 'utf8').split('## Kubernetes')[1];
  const [container, monitor, script] = [...text.matchAll(/```\w+\n([^]*?)```/g)].map(([, block]) => block);
  const command = script.replace('node_modules/postcancel/', '').replace('kubectl apply -f -', 'cat');
  const rule = parse(execFileSync('sh', ['-c', command], { cwd: ROOT, encoding: 'utf8' }));
  expect([parse(monitor), rule].map(({ metadata }) => Object.keys(metadata.labels))).toEqual([
    ['release'],
    ['release'],
  ]);
  expect(parse(monitor).spec.podMetricsEndpoints[0].port).toBe(parse(container).ports[0].name);
  expect(parse(container).env.map(({ value }) => typeof value)).toEqual(['string', 'string']);
  expect(rule.spec).toEqual(parse(readFileSync(join(ROOT, 'dashboards/alerts.yml'), 'utf8')));
});
