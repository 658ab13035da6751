// An agent SDK's child process, which prints its usage in the shapes of Claude Code and of Codex.
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';

const model = 'claude-sonnet-4-5';
const turn = (id, block) => ({
  type: 'assistant',
  message: { id, model, content: [block], usage: { input_tokens: 1000, output_tokens: 100 } },
});
const text = { type: 'text', text: 'Done.' };
const CLAUDE = [
  turn('m1', text),
  turn('m2', text),
  turn('m2', { type: 'tool_use', input: {} }),
  { type: 'result', total_cost_usd: 0.5, usage: { input_tokens: 9000, output_tokens: 900 } },
];
const CODEX = [{ type: 'turn.completed', usage: { input_tokens: 9000, cached_input_tokens: 10, output_tokens: 900 } }];

function service({ require, plain, upstream, closed, ready }, { lines, flags }) {
  const program = `fetch('${upstream}/hold').then(() => ${JSON.stringify(lines)}.forEach((line) => console.log(JSON.stringify(line))))`;
  plain(async (req, res) => {
    const signal = req.url === '/fixed' ? require('postcancel').currentScope().signal : undefined;
    if (req.url === '/late') await closed(res, ready());
    const child = require('child_process').spawn(process.execPath, ['-e', program, '--', ...flags], { signal });
    await child.on('error', () => {}).stdout.toArray();
    res.end();
  });
}

async function billOf(path, lines, flags = []) {
  const host = await serve(service, { data: { lines, flags }, env: SHORT_QUIET });
  await host.leave('/fixed');
  await expectClean(host, '/fixed');
  await host.leave(path);
  await host.reaches('orphaned_tasks', { route: path }, 1);
  host.upstream.release();
  await host.work(2);
  const tokens = (direction, accuracy) => host.metric('post_cancel_tokens_total', { direction, accuracy });
  return {
    estimated: [await tokens('input', 'estimated'), await tokens('output', 'estimated')],
    reported: [await tokens('input', 'reported'), await tokens('output', 'reported')],
    usd: await host.metric('post_cancel_cost_usd_total'),
    unmetered: await host.metric('post_cancel_unmetered_calls_total'),
  };
}

const NOTHING = { estimated: [0, 0], reported: [0, 0], usd: 0, unmetered: 0 };

test('each turn after the cancel counts once, without the input of the one that was under way', async () => {
  const usd = expect.closeTo((1000 * 3 + 200 * 15) / 1e6, 8);
  expect(await billOf('/leaky', CLAUDE)).toEqual({ ...NOTHING, estimated: [1000, 200], usd });
});

test('a child that began after the cancel counts with its own total', async () => {
  expect(await billOf('/late', CLAUDE)).toEqual({ ...NOTHING, reported: [9000, 900], usd: 0.5 });
});

test('a total alone is split by time, and with no model it has no price', async () => {
  const { estimated, unmetered } = await billOf('/leaky', CODEX);
  expect([estimated[0], estimated[1] > 0 && estimated[1] < 900, unmetered]).toEqual([0, true, 1]);
});

test('an agent that states no usage is unmetered, and any other child is neither', async () => {
  expect(await billOf('/leaky', [], ['--output-format', 'stream-json'])).toEqual({ ...NOTHING, unmetered: 1 });
  expect(await billOf('/leaky', [{ type: 'result', usage: { files: 3 } }])).toEqual(NOTHING);
});
