import { expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

test('work after a good answer has its time, line and tokens, apart from waste', async () => {
  const [before, after] = streamOf(FORMATS.chat, Array(100).fill(' cat'), 0, { input: 9 });
  const upstream = await startUpstream({
    completions(call, res) {
      res.writeHead(200, { 'content-type': 'text/event-stream' }).write(before);
      call.released.then(() => res.end(after));
    },
  });
  const host = await serve(
    ({ require, plain, hold, upstream: url }) =>
      plain(async (req, res) => {
        const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
        const stop = new AbortController();
        if (req.url === '/title')
          fetch(`${url}/v1/chat/completions`, { method: 'POST', body }).then((reply) => reply.text());
        else if (req.url === '/kept') require('postcancel').keep('audit', () => hold());
        else if (req.url === '/siblings') await Promise.all([hold(), Promise.reject(new Error())]).catch(() => {});
        else await Promise.race([hold({ signal: stop.signal }), fetch(url)]);
        if (req.url === '/fixed') stop.abort();
        res.end();
      }),
    { upstream, env: SHORT_QUIET },
  );
  for (const path of ['/fixed', '/kept', '/race', '/siblings', '/title']) await host.get(path);
  const background = async () => JSON.parse(await host.agent('/findings')).background;
  await expect
    .poll(async () => (await background()).map(({ route }) => route).toSorted())
    .toEqual(['/race', '/siblings', '/title']);
  upstream.release();
  await expect
    .poll(async () => (await background()).find(({ llm }) => llm))
    .toMatchObject({ route: '/title', site: host.siteOf('/v1/chat/completions`'), llm: { outputTokens: 100 } });
  expect(await host.metric('post_response_task_seconds_total', { route: '/race', kind: 'http' })).toBeGreaterThan(0.15);
  expect([
    await host.findings(),
    await host.metric(ORPHANS),
    await host.metric('post_cancel_tokens_total'),
    host.logs,
  ]).toEqual([[], 0, 0, []]);
});
