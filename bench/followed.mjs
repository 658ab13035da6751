// What following a healthy call adds at each end. Two services share a core, as in cpu.mjs, and only one is followed.
import { setTimeout as sleep } from 'node:timers/promises';
import { startVariant } from './cpu.mjs';
import { drive, heading, row, spread } from './rig.mjs';

const KEY = { POSTCANCEL_CHAIN_KEY: 'a-key-for-the-benchmark' };

export async function followed({ node, upstream, rounds, warm, seconds }) {
  const added = { caller: [], callee: [] };
  for (let round = 0; round < rounds; round++) {
    const chains = [];
    for (const settings of [{}, { ...KEY, POSTCANCEL_FOLLOW: '127.0.0.1' }]) {
      const callee = await startVariant(node, 'postcancel', upstream, { settings });
      chains.push({
        callee,
        caller: await startVariant(node, 'postcancel', `http://127.0.0.1:${callee.port}`, { settings }),
      });
    }
    const until = performance.now() + (warm + seconds + 1) * 1000;
    const loads = chains.map(({ caller }) => drive(caller.port, 32, () => performance.now() < until && '/typical'));
    const usageAfter = async (wait, end) => (
      await sleep(wait * 1000),
      Promise.all(chains.map((chain) => chain[end].ask('usage')))
    );
    const measure = async (end) => {
      const before = await usageAfter(warm, end);
      const [plain, withReports] = (await usageAfter(seconds, end)).map(
        ({ cpuMs, served }, at) => (1000 * (cpuMs - before[at].cpuMs)) / (served - before[at].served),
      );
      added[end].push(withReports - plain);
    };
    await Promise.all([measure('caller'), measure('callee'), ...loads]);
    await Promise.all(chains.flatMap(({ caller, callee }) => [caller.stop(), callee.stop()]));
  }
  heading('A followed healthy call, against one that is not followed', 'end', 'µs added');
  for (const [end, figures] of Object.entries(added)) row(end, spread(figures, 1));
}
