import { describe, expect, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';

const DROPPED = 'post_cancel_dropped_total';

describe('settings', () => {
  const service = ({ plain, hold, sleep }) =>
    plain(async (req, res) => {
      await hold();
      if (req.url === '/audit/trail') await sleep(100);
      res.end();
    });

  test.for(['/audit/*', '127.0.0.1', '*/hold'])('POSTCANCEL_KEEP=%s makes it kept work', async (pattern) => {
    const host = await serve(service, { env: { POSTCANCEL_KEEP: `/nothing, ${pattern}` } });
    await host.leave(pattern.startsWith('/') ? '/audit/trail' : '/chat');
    await expect.poll(() => host.metric('post_cancel_kept_seconds_total')).toBeGreaterThan(0.05);
    host.upstream.release();
    await host.expectNoWaste();
    expect(await host.findings()).toEqual([]);
  });

  test('POSTCANCEL_IGNORE leaves a route out, and POSTCANCEL_DISABLE a probe, and says so', async () => {
    const host = await serve(service, {
      env: { POSTCANCEL_IGNORE: '/health*', POSTCANCEL_DISABLE: 'Fetch', POSTCANCEL_QUIET_MS: 200 },
    });
    await host.leave('/healthz');
    await host.leave('/chat');
    await host.reaches(REQUESTS, {}, 1);
    host.upstream.release();
    await host.work();
    expect(await host.metric(ORPHANS, { kind: 'http' })).toBe(0);
    expect(await host.routes()).toEqual(['/chat']);
    expect(await host.metric('post_cancel_probes_off', { probe: 'fetch' })).toBe(1);
  });
});

describe('limits are counted', () => {
  test('lingering requests, and log lines', async () => {
    const host = await serve(({ plain, hold }) => plain(async (_, res) => res.end(await hold())), {
      env: { POSTCANCEL_MAX_LINGERING: 40 },
    });
    for (let client = 0; client < 45; client++) await host.leave();
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 45);
    await host.reaches('orphaned_tasks', {}, 40);
    expect(await host.metric(DROPPED, { source: 'requests' })).toBe(5);
    host.upstream.release();
    await host.work(40);
    const unlogged = await host.metric(DROPPED, { source: 'log' });
    expect(unlogged).toBeGreaterThan(0);
    await expect.poll(() => host.logs.length).toBe(40 - unlogged);
  });

  test('the tasks of one request', async () => {
    const host = await serve(({ plain, ready }) =>
      plain(() => ready(Array.from({ length: 1010 }, () => setInterval(() => {}, 200)))),
    );
    await host.leave();
    await host.reaches('orphaned_tasks', {}, 1000);
    expect(await host.metric(DROPPED, { source: 'tasks' })).toBe(10);
  });
});
