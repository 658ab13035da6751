// CPU for each request, as a ratio. The two services run at the same time on one core, so that noise hits both.
import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { AGENT, drive, freePort, heading, launch, median, path, row, scratch, spread } from './rig.mjs';

const CONNECTIONS = 32;

const VARIANTS = {
  bare: () => ({ args: [] }),
  floor: () => ({ args: ['--require', path('floor.cjs')] }),
  postcancel: () => ({ args: AGENT }),
  'stop mode': () => ({ args: AGENT, env: { POSTCANCEL_STOP: '*' } }),
  OpenTelemetry: (sink) => ({
    args: ['--require', path('peers/node_modules/@opentelemetry/auto-instrumentations-node/build/src/register.js')],
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: sink, OTEL_NODE_RESOURCE_DETECTORS: 'env' },
  }),
  'dd-trace': (sink) => ({
    args: ['--require', path('peers/node_modules/dd-trace/init.js')],
    env: {
      DD_TRACE_AGENT_URL: sink,
      DD_INSTRUMENTATION_TELEMETRY_ENABLED: false,
      DD_REMOTE_CONFIGURATION_ENABLED: false,
      DD_CRASHTRACKING_ENABLED: false,
    },
  }),
};

export async function startVariant(node, name, upstream, { flags = [], file = 'service.cjs', settings } = {}) {
  // Any other name is the folder of another build.
  const { args, env } = VARIANTS[name]?.(upstream) ?? { args: ['--require', resolve(name, 'dist/register.js')] };
  const own = { UPSTREAM: upstream, PORT: await freePort(), SCRATCH: scratch() };
  return launch(node, [...flags, ...args, path(file)], { env: { ...env, ...settings, ...own } });
}

const wrk = (route) => (port, seconds) =>
  promisify(execFile)('wrk', ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, `http://127.0.0.1:${port}${route}`]);

const LOADS = {
  hello: wrk('/hello'),
  typical: wrk('/typical'),
  'streamed LLM answer': wrk('/llm'),
  'Node-RED': wrk('/items/one'),
  'one client in ten disconnects'(port, seconds) {
    const until = performance.now() + seconds * 1000;
    let sent = 0;
    return drive(port, CONNECTIONS, () => performance.now() < until && (++sent % 10 ? '/typical' : '/typical?left'));
  },
};

/** Each round has fresh processes, because what the compiler makes of the same code differs from run to run. */
async function compare({ node, upstream, rounds, warm, seconds }, load, names, prepare) {
  const [ratios, bare] = [[], []];
  for (let round = 0; round < rounds; round++) {
    const pair = await Promise.all(
      names.map((name) =>
        startVariant(node, name, upstream, { file: load === 'Node-RED' ? 'node-red.cjs' : undefined }),
      ),
    );
    await prepare?.(pair[1]);
    // One unbroken load, because its end is a burst of disconnects.
    const loads = (round % 2 ? pair : pair.toReversed()).map(({ port }) => LOADS[load](port, warm + seconds + 1));
    const usageAfter = (wait) =>
      sleep(wait * 1000).then(() => Promise.all(pair.map((service) => service.ask('usage'))));
    const before = await usageAfter(warm);
    const [base, other] = (await usageAfter(seconds)).map(
      ({ cpuMs, served }, index) => (cpuMs - before[index].cpuMs) / (served - before[index].served),
    );
    await Promise.all(loads);
    ratios.push(other / base);
    bare.push(base * 1000);
    await Promise.all(pair.map((service) => service.stop()));
  }
  const added = median(ratios.map((ratio, round) => (ratio - 1) * bare[round]));
  return `${spread(ratios, 2)}, ${added.toFixed(1)} µs on ${median(bare).toFixed(1)}`;
}

function leakHeartbeat({ port }) {
  const paths = ['/heartbeat/left?ms=100'];
  return drive(port, 1, () => paths.pop());
}

export async function cpu(settings) {
  const names = settings.variants ?? Object.keys(VARIANTS);
  heading(
    `CPU for each request, against ${settings.against}: median (least to most), and the µs added`,
    'load',
    ...names.map((name) => (name === 'bare' ? 'bare (control)' : name)),
  );
  for (const load of Object.keys(LOADS).filter(
    (name) => settings.load?.split(',').some((word) => name.includes(word)) ?? true,
  )) {
    const cells = [];
    for (const name of names) {
      const isPeer = ['floor', 'OpenTelemetry', 'dd-trace'].includes(name);
      const skipped = name === 'stop mode' ? !load.includes('LLM') : isPeer && load !== 'hello' && load !== 'typical';
      cells.push(skipped ? '' : await compare(settings, load, [settings.against, name]));
    }
    row(load, ...cells);
  }
}

export async function heartbeat(settings) {
  heading(
    'Healthy requests under the agent while a leaked heartbeat lingers, against the agent with none',
    'load',
    'ratio',
  );
  for (const load of ['hello', 'typical'])
    row(load, await compare(settings, load, ['postcancel', 'postcancel'], leakHeartbeat));
}
