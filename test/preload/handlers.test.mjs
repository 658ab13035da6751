import { expect, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';
import { built } from '../support/paths.mjs';
import { expectClean, SHORT_QUIET, workOf } from '../support/twins.mjs';

const { check } = built('testing');

test('the check passes only a handler that it saw return', async () => {
  const host = await serve(({ plain }) => plain((_, res) => new Promise(() => res.on('close', () => res.end()))), {
    env: SHORT_QUIET,
  });
  expect(await check({ url: host.url, agent: host.agentUrl, maxTimeMs: 1200 })).toMatchObject({
    exitCode: 2,
    reason: expect.stringContaining('the handler has not returned'),
  });
});

test('a loop that sleeps after the response was ended for it is work, and one that stops is not', async () => {
  const host = await serve(
    ({ plain, sleep, ready }) =>
      plain((req, res) => {
        res.on('close', () => res.end());
        void (async () => {
          for (let poll = ready() ?? 0; poll < 4 && !(req.url === '/fixed' && res.destroyed); poll++) await sleep(400);
        })();
      }),
    { env: SHORT_QUIET },
  );
  for (const path of ['/leaky', '/fixed']) await host.leave(path);
  expect(await workOf(host, '/leaky')).toBeGreaterThan(1250);
  expect(await host.findings()).toMatchObject([{ route: '/leaky', kind: 'timer', count: 1 }]);
  await expectClean(host, '/fixed');
});

test.for([408, 503, 504])(
  "the service's own %i is a cancel only if work runs on, and aborts no signal",
  async (status) => {
    const host = await serve(
      ({ require, plain, hold, sleep, say }, code) =>
        plain(async (req, res) => {
          const { signal } = require('postcancel').currentScope();
          if (req.url === '/slow') await Promise.race([hold({ signal }).then(() => say(signal.aborted)), sleep(100)]);
          res.writeHead(code).end();
        }),
      { data: status },
    );
    for (const path of ['/busy', '/slow']) await host.get(path);
    await host.workOnceReleased();
    expect(await host.metric(REQUESTS, { route: '/slow', outcome: 'cancelled' })).toBe(1);
    expect(await host.metric(REQUESTS, { route: '/busy', outcome: 'completed' })).toBe(1);
    await expect.poll(() => [host.said, host.logs]).toMatchObject([[false], [{ reason: 'timed-out', status }]]);
  },
);
