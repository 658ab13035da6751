import { expect, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { startNginx } from '../support/servers.mjs';

const leaky = ({ plain, hold }) => plain(async (req, res) => res.end(req.url === '/quick' ? 'quick' : await hold()));

test('nginx passes a disconnect on, unless it is told to ignore them', async (context) => {
  const host = await serve(leaky);
  const base = await startNginx(
    context,
    `location / { proxy_pass ${host.url}; } location /hidden { proxy_pass ${host.url}; proxy_ignore_client_abort on; }`,
  );
  expect(await (await fetch(`${base}/quick`)).text()).toBe('quick');
  await host.leave('/hidden', { base });
  const left = await host.leave('/seen', { base });
  await host.expectTimedOrphans(left, 1, { route: '/seen' });
  await host.reaches(REQUESTS, { outcome: 'completed' }, 2);
});

test('in a chain of two services, the waste shows in the one that stops passing the cancel on', async () => {
  const back = await serve(leaky);
  const front = await serve(
    ({ require, plain }, url) =>
      plain(async (req, res) => {
        const signal = req.url === '/fixed' ? require('postcancel').currentScope().signal : undefined;
        res.end(
          await fetch(url + req.url, { signal }).then(
            (reply) => reply.text(),
            () => '',
          ),
        );
      }),
    { data: back.url, upstream: back.upstream },
  );
  await front.leave('/fixed');
  await front.leave('/leaky');
  await back.reaches('orphaned_tasks', { route: '/fixed' }, 1);
  await front.reaches('orphaned_tasks', { route: '/leaky' }, 1);
  back.upstream.release();
  await front.work(2);
  expect([
    await front.metric(ORPHANS),
    await back.metric(ORPHANS),
    await back.metric(REQUESTS, { route: '/leaky', outcome: 'completed' }),
  ]).toEqual([1, 1, 1]);
});
