// Start-up, lingering requests, and the scrape.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { startVariant } from './cpu.mjs';
import { AGENT, drive, heading, launch, median, path, row, SERVICE_CORE, spread } from './rig.mjs';

const STARTS = 21;
const MIB = 2 ** 20;

export async function startup({ node, upstream, variants }) {
  const names = variants ?? ['bare', 'postcancel', 'OpenTelemetry', 'dd-trace'];
  async function start(name) {
    const startedAt = performance.now();
    const service = await startVariant(node, name, upstream);
    // A first request, because the agent finishes loading just after the service listens.
    const paths = ['/hello'];
    await drive(service.port, 1, () => paths.pop());
    const ms = performance.now() - startedAt;
    const { rss } = await service.ask('usage');
    await service.stop();
    return { ms, rss };
  }
  heading('Added to start-up, up to the first answer and before any scrape', 'agent', 'ms', 'resident MiB');
  for (const name of names) {
    const pairs = [];
    for (let run = 0; run < STARTS; run++) pairs.push([await start('bare'), await start(name)]);
    const added = (field) => median(pairs.map(([bare, watched]) => watched[field] - bare[field]));
    row(name === 'bare' ? 'bare (control)' : name, added('ms').toFixed(0), (added('rss') / MIB).toFixed(1));
  }
  function run(args) {
    const startedAt = performance.now();
    execFileSync('taskset', ['-c', SERVICE_CORE, node, ...args, '-e', '0']);
    return performance.now() - startedAt;
  }
  row(
    'postcancel, in a launcher that never serves',
    median(Array.from({ length: STARTS }, () => run(AGENT) - run([]))).toFixed(0),
    '',
  );
}

/** The interval's period grows with the scale, because a core cannot watch 100,000 ticks a second. */
const leftBehind = (scale) => ({
  [`an interval of ${scale} s`]: `/heartbeat/left?ms=${1000 * scale}`,
  'a listener': '/listener/left',
  'a wait on a shared socket': '/socket/left',
});

export async function lingering({ node, upstream, scale }) {
  async function measure(name, target, count) {
    const settings = { POSTCANCEL_MAX_LINGERING: 2 * count + 5000 };
    const service = await startVariant(node, name, upstream, { flags: ['--expose-gc'], settings });
    const leave = async (route, times) => {
      await drive(service.port, 32, () => times-- > 0 && route);
      await sleep(1500);
      return {
        ...(await service.ask('usage')),
        ...(await service.ask('heap')),
        idleCpuMs: (await service.ask('usage')).cpuMs,
        at: performance.now(),
      };
    };
    // So that code and libraries, which are paid for once, are in the baseline.
    await leave('/soak/left?ms=100', 5000);
    const before = await leave(target, 1);
    const after = await leave(target, count);
    await sleep(Math.max(3000, 1000 * scale));
    const idle = ((await service.ask('usage')).cpuMs - after.idleCpuMs) / (performance.now() - after.at);
    await service.stop();
    return {
      bytes: (after.heap - before.heap) / count,
      leaving: (1000 * (after.cpuMs - before.idleCpuMs)) / count,
      staying: (1e6 * idle) / count,
    };
  }
  heading(
    "The agent's own cost for each lingering request",
    'left behind',
    'at once',
    'heap bytes',
    'CPU µs to take it on',
    'CPU µs a second',
  );
  for (const [what, target] of Object.entries(leftBehind(scale))) {
    for (const count of [1000 * scale, 10_000 * scale]) {
      const [bare, watched] = [await measure('bare', target, count), await measure('postcancel', target, count)];
      const added = ['bytes', 'leaving', 'staying'].map((field) => (watched[field] - bare[field]).toFixed(0));
      row(what, count, ...added);
    }
  }
}

export async function scrape({ node, upstream, rounds, core }) {
  heading(
    'The longest block of the event loop with the metrics and findings at their caps, in ms',
    'during',
    'the first',
    'later ones',
  );
  async function measure(name, act, env) {
    const service = await launch(node, ['--expose-gc', path('full-metrics.cjs')], { env, core });
    const stalls = [];
    let size;
    for (let round = 0; round <= rounds * 2; round++) {
      await service.ask('start');
      size = await act(`http://127.0.0.1:${service.agentPort}`, `http://127.0.0.1:${service.port}`);
      stalls.push(await service.ask('stop'));
    }
    await service.stop();
    row(size ? `${name} of ${size} lines` : name, stalls[0].toFixed(0), spread(stalls.slice(1), 0));
  }
  await measure('nothing (control)', () => sleep(1000));
  await measure('a scrape', async (agent) => (await (await fetch(`${agent}/metrics`)).text()).split('\n').length);
  await measure("a scrape of the host's registry", async (_, host) => void (await (await fetch(host)).text()));
  for (const page of ['/findings', '/summary'])
    await measure(page, async (agent) => void (await (await fetch(agent + page)).text()));
  const env = { OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: upstream, OTEL_METRIC_EXPORT_INTERVAL: 3000 };
  await measure('a push over OTLP', () => sleep(3000), env);
}
