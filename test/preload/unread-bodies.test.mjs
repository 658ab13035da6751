import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { expectClean, HELD, SHORT_QUIET, workOf } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

test.for([
  ['http', 10],
  ['http', 20e6],
  ['fetch', 20e6],
])('a body from %s, of %i bytes, that nobody reads is held, and is not work', async ([client, bytes]) => {
  const upstream = await startUpstream({ '': (_, res) => res.end(Buffer.alloc(bytes)) });
  const host = await serve(
    ({ require, plain, ready, closed, upstream: url }, name) => {
      const drops = [];
      plain(async (req, res) => {
        if (req.url === '/drop') return res.end(drops.forEach((drop) => drop()));
        const body = await (name === 'fetch'
          ? fetch(url)
          : new Promise((resolve) => require('http').get(url, resolve)));
        const drop = () => (name === 'fetch' ? body.body.cancel() : body.destroy());
        await closed(res, setTimeout(ready, 100));
        if (req.url === '/fixed') drop();
        else drops.push(drop);
      });
    },
    { data: client, upstream, env: SHORT_QUIET },
  );
  for (const path of ['/leaky', '/fixed']) await host.leave(path, { signs: 2 });
  await host.reaches(HELD, { route: '/leaky' }, 1);
  expect(await workOf(host, '/leaky')).toBeLessThan(150);
  expect(await host.findings()).toMatchObject([
    {
      cause: 'unread-body',
      count: 1,
      wastedMs: 0,
      site: host.siteOf(client === 'fetch' ? '? fetch(url)' : '.get(url, resolve)'),
    },
  ]);
  await expectClean(host, '/fixed');
  await host.get('/drop');
  await host.reaches(HELD, {}, 0);
});
