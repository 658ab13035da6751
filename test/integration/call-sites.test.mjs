import { describe, expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

test('orphans with no stack are shared out among the lines that were seen, and the totals stay exact', async () => {
  const host = await serve(({ plain, upstream, ready }) =>
    plain((req) => {
      // Far more than there are stacks for.
      for (let call = 0; call < 150; call++) {
        fetch(`${upstream}/hold`); // LEAK
        for (let twice = 0; twice < 2; twice++) fetch(`${upstream}/hold`);
      }
      ready(req);
    }),
  );
  await host.leave('/', { signs: 451 });
  await host.reaches(ORPHANS, {}, 450);
  const [often, seldom] = await host.findings();
  expect([often, seldom]).toMatchObject(
    ['let twice', '// LEAK'].map((text) => ({ site: host.siteOf(text), operation: 'GET' })),
  );
  expect([often.count + seldom.count, Math.round(often.count / seldom.count), often.estimatedCount > 0]).toEqual([
    450,
    2,
    true,
  ]);
});

describe('every LLM call of an agent run gets a line', () => {
  const reply = (message) => ({
    id: 'a',
    model: 'gpt-4.1',
    choices: [{ index: 0, finish_reason: 'stop', message: { role: 'assistant', ...message } }],
  });
  const TOOL = {
    content: null,
    tool_calls: [{ id: 'c', type: 'function', function: { name: 'look', arguments: '{}' } }],
  };
  const RUNS = {
    LangGraph: [
      `import { ChatOpenAI } from '@langchain/openai'; import { MessagesAnnotation, StateGraph } from '@langchain/langgraph';
      const model = new ChatOpenAI({ apiKey: 'test', model: 'gpt-4.1', configuration: { baseURL } });
      const plan = async () => ({ messages: [await model.invoke('plan')] });
      const write = async () => ({ messages: [await model.invoke('write')] });
      const graph = new StateGraph(MessagesAnnotation).addSequence({ plan, write }).addEdge('__start__', 'plan').compile();
      const answer = () => graph.invoke({ messages: [] });`,
      [4, 5],
    ],
    'the OpenAI Agents SDK': [
      `import { Agent, OpenAIChatCompletionsModel, run, setTracingDisabled, tool } from '@openai/agents'; import OpenAI from 'openai';
      setTracingDisabled(true);
      const look = tool({ name: 'look', description: '', parameters: { type: 'object', properties: {}, required: [], additionalProperties: false }, execute: () => 'seen' });
      const agent = new Agent({ name: 'a', tools: [look], model: new OpenAIChatCompletionsModel(new OpenAI({ apiKey: 'test', baseURL }), 'gpt-4.1') });
      const answer = () => run(agent, 'hi');`,
      [6],
    ],
  };

  test.for(Object.keys(RUNS))('%s', async (name) => {
    const [source, lines] = RUNS[name];
    const upstream = await startUpstream({
      ''({ body }, res) {
        const answer = reply(body.includes('"tools"') && !body.includes('seen') ? TOOL : { content: 'done' });
        setTimeout(() => res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(answer)), 400);
      },
    });
    const host = await serve(
      `import { createServer } from 'node:http'; const baseURL = process.env.UPSTREAM + '/v1';\n${source}
      createServer(async (req, res) => res.end(req.url === '/run' && (await answer()) ? 'ok' : '')).listen(process.env.PORT, '127.0.0.1');`,
      { name: 'app.mjs', upstream, env: { ...SHORT_QUIET, OPENAI_AGENTS_DISABLE_TRACING: 1 } },
    );
    // The first few requests are followed anyway.
    for (let request = 0; request < 6; request++) await host.get();
    for (const leaks of [1, 2, 3]) await host.leave('/run').then(() => host.work(leaks));
    const findings = await host.findings();
    expect(findings.map(({ site }) => Number(/app\.mjs:(\d+)/.exec(site)?.[1])).toSorted()).toEqual(lines);
    expect(findings.reduce((sum, { count }) => sum + count, 0)).toBe(6);
  });
});
