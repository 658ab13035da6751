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

export async function lingering({ node, upstream }) {
  async function measure(name, count) {
    const service = await startVariant(node, name, upstream, ['--expose-gc']);
    const leave = async (target, times) => {
      await drive(service.port, 32, () => times-- > 0 && target);
      await sleep(1500);
      return {
        ...(await service.ask('usage')),
        ...(await service.ask('heap')),
        idleCpuMs: (await service.ask('usage')).cpuMs,
      };
    };
    // So that code and libraries, which are paid for once, are in the baseline.
    await leave('/soak/left?ms=100', 5000);
    const before = await leave('/soak/left?ms=100', 1);
    const after = await leave('/heartbeat/left?ms=1000', count);
    await sleep(3000);
    const idle = (await service.ask('usage')).cpuMs - after.idleCpuMs;
    await service.stop();
    return {
      bytes: (after.heap - before.heap) / count,
      leaving: (1000 * (after.cpuMs - before.idleCpuMs)) / count,
      staying: (1000 * idle) / 3 / count,
    };
  }
  heading(
    "The agent's own cost for each lingering request, which has leaked a one-second interval",
    'at once',
    'heap bytes',
    'CPU µs to take it on',
    'CPU µs a second',
  );
  for (const count of [1000, 3000, 10_000]) {
    const [bare, watched] = [await measure('bare', count), await measure('postcancel', count)];
    row(count, ...['bytes', 'leaving', 'staying'].map((field) => (watched[field] - bare[field]).toFixed(0)));
  }
}

export async function scrape({ node, rounds }) {
  const service = await launch(node, [path('full-metrics.cjs')]);
  const stalls = [];
  let lines;
  for (let round = 0; round <= rounds * 2; round++) {
    await service.ask('start');
    lines = (await (await fetch(`http://127.0.0.1:${service.agentPort}/metrics`)).text()).split('\n').length;
    stalls.push(await service.ask('stop'));
  }
  await service.stop();
  heading(
    'A scrape with every metric at its cap',
    'lines',
    'longest stall of the event loop in the first, ms',
    'in later ones, ms',
  );
  row(lines, stalls[0].toFixed(1), spread(stalls.slice(1), 1));
}
