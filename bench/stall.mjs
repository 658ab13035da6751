// The longest block of the event loop around a process's first leak.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { AGENT, drive, heading, launch, path, row, scratch, spread } from './rig.mjs';

const CASES = {
  'A call, with no agent': () => ({ args: [], target: '/typical?left' }),
  'A call': () => ({ target: '/typical?left' }),
  'A call, with an OTLP exporter': (sink) => ({
    target: '/typical?left',
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: sink, OTEL_BSP_SCHEDULE_DELAY: 100 },
  }),
  'An LLM call': () => ({ target: '/llm?left' }),
  'An LLM call with a prompt of 1 MB, with no agent': () => ({ args: [], target: '/history?left' }),
  'An LLM call with a prompt of 1 MB': () => ({ target: '/history?left' }),
  'An LLM call that has streamed 1 MB': () => ({ target: '/long-answer/left' }),
  'A call, in a bundle with a source map': () => ({ target: '/typical?left', file: bundled() }),
};

function bundled() {
  const outfile = join(scratch(), 'bundle.cjs');
  buildSync({ entryPoints: [path('service.cjs')], outfile, bundle: true, platform: 'node', sourcemap: true });
  console.error(`The map has ${(statSync(`${outfile}.map`).size / 2 ** 20).toFixed(1)} MiB.`);
  return outfile;
}

export async function stall({ node, upstream, rounds, core }) {
  heading('The longest block of the event loop around the first leak, in ms', 'leak', 'median (least to most)');
  for (const [name, settingsFor] of Object.entries(CASES)) {
    const { args = AGENT, target, env, file = path('service.cjs') } = settingsFor(upstream);
    const longest = [];
    for (let round = 0; round < rounds; round++) {
      const service = await launch(node, [...args, file], { core, env: { ...env, UPSTREAM: upstream } });
      // Node's own first fetch blocks for longer than the agent may.
      for (const route of ['/typical', '/llm', '/history'])
        await (await fetch(`http://127.0.0.1:${service.port}${route}`)).text();
      await sleep(500);
      await service.ask('longestBlock');
      const targets = [target];
      await drive(service.port, 1, () => targets.pop());
      await sleep(2500);
      longest.push(await service.ask('longestBlock'));
      await service.stop();
    }
    row(name, spread(longest, 0));
  }
}
