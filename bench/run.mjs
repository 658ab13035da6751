// npm run bench -- [PART...] [--node 24] [--rounds 5] [--warm 10] [--seconds 7] [--scale 10]
//   [--variants floor,postcancel] [--load hello,typical] [--both-cores]
import { execFileSync, spawnSync } from 'node:child_process';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { installIfStale } from '../scripts/install.mjs';
import { cpu, heartbeat } from './cpu.mjs';
import { estimator } from './estimator.mjs';
import { fleet } from './fleet/queries.mjs';
import { followed } from './followed.mjs';
import { lingering, scrape, startup } from './footprint.mjs';
import { relay } from './relay.mjs';
import { LOAD_CORE, path, SERVICE_CORE, startUpstream } from './rig.mjs';
import { soak } from './soak.mjs';
import { stall } from './stall.mjs';
import { strain } from './strain.mjs';

const PARTS = { cpu, heartbeat, followed, startup, stall, strain, lingering, scrape, relay, estimator, fleet, soak };
const NEEDS = {
  cpu: ['wrk', 'wrk'],
  heartbeat: ['wrk', 'wrk'],
  relay: ['redis-server', 'redis-server'],
  fleet: ['prometheus', 'prometheus'],
};

const text = { type: 'string' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: text,
    rounds: text,
    warm: text,
    seconds: text,
    variants: text,
    against: text,
    load: text,
    scale: text,
    'both-cores': { type: 'boolean' },
  },
});
const parts = positionals.length > 0 ? positionals : Object.keys(PARTS);

function fail(message) {
  console.error(message);
  process.exit(2);
}

for (const part of parts) if (!PARTS[part]) fail(`"${part}" is not one of ${Object.keys(PARTS).join(', ')}.`);
for (const [command, debianPackage] of [
  ['taskset', 'util-linux'],
  ...parts.map((part) => NEEDS[part]).filter(Boolean),
]) {
  if (spawnSync(command, ['--version']).error) fail(`The benchmark needs ${command}: apt-get install ${debianPackage}`);
}
if (availableParallelism() < 2) fail('The benchmark needs two cores.');
if (values.node && !/^(20|22|24|26)$/.test(values.node)) fail('--node takes 20, 22, 24 or 26.');
await installIfStale('bench/peers');
if (parts.includes('cpu')) await installIfStale('test/libraries/apps');
if (values.node) await installIfStale('test/nodes');
execFileSync('taskset', ['-apc', LOAD_CORE, String(process.pid)]);

const node = values.node ? path(`../test/nodes/node_modules/node${values.node}/bin/node`) : process.execPath;
const settings = {
  node,
  against: values.against ?? 'bare',
  upstream: await startUpstream(),
  rounds: Number(values.rounds ?? 5),
  // Long, because the compiler shares the core.
  warm: Number(values.warm ?? 10),
  seconds: Number(values.seconds ?? 7),
  variants: values.variants?.split(','),
  load: values.load,
  // For `stall` and `scrape`: on one core, the process's other threads take time from its event loop.
  core: values['both-cores'] ? `${LOAD_CORE},${SERVICE_CORE}` : SERVICE_CORE,
  scale: Number(values.scale ?? 1),
};
console.log(
  `Node ${execFileSync(node, ['-v'], { encoding: 'utf8' }).trim()} on ${cpus()[0].model}, ${settings.rounds} rounds of ${settings.warm} + ${settings.seconds} s`,
);
for (const part of parts) await PARTS[part](settings);
process.exit();
