import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';

test('a POST that only reads is not advised as a write, and is still not stopped without proof', async () => {
  const calls = {
    '/reads/search': ['/books/_search', '{"query":{"match_all":{}}}'],
    '/reads/clickhouse': ['/?query_id=1', 'SELECT uniq(id) FROM visits'],
    '/reads/any-path': ['/api', '{"query":"{ books { title } }"}'],
    '/writes/document': ['/books/_doc', '{"query":"tides"}'],
    '/writes/clickhouse': ['/?query_id=1', 'INSERT INTO totals SELECT count() FROM visits'],
    '/writes/any-path': ['/api', '{"query":"mutation { lend }"}'],
  };
  const host = await serve(
    ({ plain, upstream }, data) =>
      plain(async ({ url }, res) => {
        const [path, body] = data[url];
        await fetch(`${upstream}${path}${path.includes('?') ? '&' : '?'}ms=900`, { method: 'POST', body });
        res.end();
      }),
    { data: calls, env: { POSTCANCEL_STOP: '/*', POSTCANCEL_STOP_KINDS: 'http' } },
  );
  for (const route of Object.keys(calls)) await host.leave(route);
  await host.work(6);
  const writes = (await host.findings()).map(({ route, cause }) => [route, cause === 'write']);
  expect(Object.fromEntries(writes)).toEqual(
    Object.fromEntries(Object.keys(calls).map((route) => [route, route.startsWith('/writes')])),
  );
  expect(host.upstream.calls.filter(({ aborted }) => aborted)).toEqual([]);
});
