import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { SPARED, STOPPED, stopping } from '../support/stopping.mjs';
import { expectClean, HELD, SHORT_QUIET, workOf } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const TOKENS = 'post_cancel_tokens_total';
const USAGE = { input_tokens: 40, output_tokens: 5000, total_tokens: 5040 };

/** A job is running until the test releases it, or its cancel endpoint is called. */
const VIEWS = {
  openai: (id, isOver) => ({
    id: `resp_${id}`,
    object: 'response',
    model: 'gpt-4.1',
    output: [],
    status: isOver ? 'completed' : 'in_progress',
    usage: isOver ? USAGE : null,
  }),
  gemini: (id, isOver) => ({ id, object: 'interaction', status: isOver ? 'completed' : 'in_progress' }),
  replicate: (id, isOver) => ({ id, status: isOver ? 'succeeded' : 'processing' }),
  fal: (id, isOver) => ({ request_id: id, status: isOver ? 'COMPLETED' : 'IN_PROGRESS' }),
};

async function startProvider(name, cancelStatus = 200) {
  let [count, isOver] = [0, false];
  const upstream = await startUpstream({
    ''(call, res) {
      const view = VIEWS[name](/job\d+/.exec(call.path)?.[0] ?? `job${++count}`, isOver);
      if (call.body.includes('"stream":true')) {
        res.writeHead(200, { 'content-type': 'text/event-stream' });
        return res.write(`data: ${JSON.stringify({ type: 'response.created', response: view })}\n\n`);
      }
      const status = call.path.endsWith('/cancel') ? cancelStatus : 200;
      const answer = () => res.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(view));
      setTimeout(answer, call.path.endsWith('/cancel') ? 400 : 0);
    },
  });
  return Object.assign(upstream, { release: () => (isOver = true) });
}

function service({ require, plain, upstream, sleep, closed, ready }, name) {
  const { currentScope } = require('postcancel');
  const params = { model: 'gpt-4.1', input: 'Write a report.', background: true };
  const { responses } = new (require('openai').OpenAI)({ apiKey: 'test', baseURL: `${upstream}/v1`, maxRetries: 0 });
  const { interactions } = new (require('@google/genai').GoogleGenAI)({
    apiKey: 'test',
    httpOptions: { baseUrl: upstream },
  });
  const { predictions } = new (require('replicate'))({ auth: 'test', baseUrl: `${upstream}/v1` });
  const requestMiddleware = async (request) => ({ ...request, url: request.url.replace(/^https:..[^/]+/, upstream) });
  const { queue } = require('@fal-ai/client').createFalClient({ credentials: 'test', requestMiddleware });
  const { start, get, cancel } = {
    openai: {
      start: () => responses.create(params),
      get: (id) => responses.retrieve(id),
      cancel: (id) => responses.cancel(id),
    },
    gemini: {
      start: () => interactions.create({ agent: 'deep-research', input: 'Write a report.', background: true }),
      get: (id) => interactions.get(id),
      cancel: (id) => interactions.cancel(id),
    },
    replicate: {
      start: () => predictions.create({ model: 'a/b', input: {} }),
      get: (id) => predictions.get(id),
      cancel: (id) => predictions.cancel(id),
    },
    fal: {
      start: () => queue.submit('a/b', { input: {} }),
      get: (requestId) => queue.status('a/b', { requestId }),
      cancel: (requestId) => queue.cancel('a/b', { requestId }),
    },
  }[name];
  plain(async (req, res) => {
    if (req.url === '/aborts') {
      for await (const _ of await responses.create({ ...params, stream: true }, { signal: currentScope().signal }))
        ready();
      return res.end();
    }
    let job = await start();
    const id = job.id ?? job.request_id;
    if (req.url === '/cancels') currentScope().onCleanup(() => cancel(id).catch(() => {}));
    await closed(res, ready());
    if (req.url === '/polls') {
      while (/progress|processing/i.test(job.status)) job = await sleep(100).then(() => get(id));
      await get(id);
    }
    res.end();
  });
}

test.for(Object.keys(VIEWS))("%s's job is waste until it ends or is cancelled, and its sleeps count", async (name) => {
  const host = await serve(service, { data: name, upstream: await startProvider(name), env: SHORT_QUIET });
  await host.leave('/cancels', { signs: 2 });
  await expectClean(host, '/cancels');
  expect(host.upstream.calls.at(-1).path).toMatch(/job1\/cancel$/);

  await host.leave('/forgets', { signs: 2 });
  await host.reaches(HELD, { route: '/forgets', kind: 'llm' }, 1);
  await host.reaches('post_cancel_unmetered_calls_total', { route: '/forgets', reason: 'unknown_usage' }, 1);

  await host.leave('/polls', { signs: 2 });
  await host.until(() => host.upstream.calls.length > 10);
  host.upstream.release();
  const workMs = await workOf(host, '/polls');
  // Fetching the result once more is a call of its own.
  const findings = (await host.findings()).filter(({ kind }) => kind === 'llm');
  expect(findings).toMatchObject([
    {
      route: '/polls',
      cause: 'remote-job',
      count: 1,
      site: host.siteOf(
        {
          fal: 'queue.submit(',
          openai: 'start: () => responses',
          gemini: 'start: () => interactions',
          replicate: 'start: () => predictions',
        }[name],
      ),
      llm: { saving: expect.stringContaining('cancel endpoint') },
    },
    { route: '/forgets', cause: 'remote-job', held: true },
  ]);
  expect(findings[0].wastedMs).toBeGreaterThan(workMs * 0.8);
  const tokens = await host.metric(TOKENS, { accuracy: 'estimated', direction: 'output' });
  expect([tokens > 2500, tokens <= 5000, await host.metric(TOKENS)]).toEqual([name === 'openai', true, tokens]);
  expect(await host.metric('post_cancel_agent_errors_total'), host.output.stderr).toBe(0);
});

test("closing a background response's socket is not clean", async () => {
  const host = await serve(service, { data: 'openai', upstream: await startProvider('openai'), env: SHORT_QUIET });
  await host.leave('/aborts', { signs: 2 });
  await expect.poll(() => host.findings()).toMatchObject([{ cause: 'remote-job', held: true }]);
  expect(host.upstream.calls).toMatchObject([{ aborted: true }]);
});

test.for([429, 500])('a job whose cancel gets a %i is still running', async (status) => {
  const host = await serve(service, {
    data: 'openai',
    upstream: await startProvider('openai', status),
    env: SHORT_QUIET,
  });
  await host.leave('/cancels', { signs: 2 });
  await expect.poll(() => host.findings()).toMatchObject([{ route: '/cancels', cause: 'remote-job', held: true }]);
});

test("stop mode closes no socket of a job's, and counts no job as stopped", async () => {
  const host = await serve(
    ({ plain, upstream }) =>
      plain(async (_, res) => {
        const body = JSON.stringify({ model: 'gemini-2.5-flash', input: 'a', background: true, stream: true });
        res.end(await (await fetch(`${upstream}/hold-body/v1beta/interactions`, { method: 'POST', body })).text());
      }),
    { env: stopping() },
  );
  await host.leave();
  await host.reaches(SPARED, { reason: 'unproven' }, 1);
  expect([await host.metric(STOPPED), host.upstream.calls[0].aborted]).toEqual([0, undefined]);
});

test.for([
  ['has ended', 'event: done\ndata: {}\n\n', []],
  ['broke off', '', [{ cause: 'remote-job', held: true }]],
])('a job whose stream from Replicate %s', async ([, last, findings]) => {
  const upstream = await startUpstream({
    predictions: (_, res) =>
      res
        .writeHead(201, { 'content-type': 'application/json' })
        .end(JSON.stringify({ id: 'job1', status: 'starting', urls: { stream: `${upstream.url}/v1/streams/other` } })),
    streams: (_, res) =>
      res.writeHead(200, { 'content-type': 'text/event-stream' }).end(`event: output\ndata: Hi\n\n${last}`),
  });
  const host = await serve(
    ({ require, plain, upstream: base, closed, ready }) => {
      const replicate = new (require('replicate'))({ auth: 'test', baseUrl: `${base}/v1` });
      plain(async (_, res) => {
        for await (const event of replicate.stream('a/b', { input: {} })) res.write(String(event));
        await closed(res, ready());
        res.end();
      });
    },
    { upstream, env: SHORT_QUIET },
  );
  await host.leave('/', { signs: 3 });
  await host.work();
  expect(await host.findings()).toMatchObject(findings);
});
