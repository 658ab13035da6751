import { describe, expect, test } from 'vitest';
import { LATENCIES, ORPHANS, serve } from '../support/host.mjs';

const kinds = async (host) =>
  (await host.findings()).map(({ kind, count, cause }) => `${count} ${kind} ${cause}`).toSorted();

describe('is work', () => {
  test.for(['setTimeout', 'timers/promises', 'scheduler.wait'])(
    'a sleep on %s that outlasts the quiet period, then an answer',
    async (data) => {
      const host = await serve(
        ({ require, plain, sleep, ready }, how) => {
          const { setTimeout: wait, scheduler } = require('timers/promises');
          const nap = { setTimeout: sleep, 'timers/promises': wait, 'scheduler.wait': (ms) => scheduler.wait(ms) }[how];
          plain((_, res) => ready(nap(1000).then(() => res.end())));
        },
        { data, env: { POSTCANCEL_QUIET_MS: 100 } },
      );
      await host.leave();
      expect(await host.work()).toBeGreaterThan(500);
      expect(await kinds(host)).toEqual(['1 timer slept']);
      expect(await host.metric(LATENCIES, { kind: 'timer', outcome: 'finished' })).toBe(1);
      expect((await host.findings())[0].advice).toMatch(/timers\/promises.*`signal` option/);
    },
  );

  test('a sleep inside the argument of end(), on a response that has begun', async () => {
    const host = await serve(
      ({ plain, sleep, ready, closed }) =>
        plain(async (_, res) => {
          res.write('begun');
          res.end(await closed(res, ready()).then(() => sleep(200)));
        }),
      { env: { POSTCANCEL_QUIET_MS: '1h' } },
    );
    await host.leave();
    expect(await host.work()).toBeGreaterThan(195);
    expect(await kinds(host)).toEqual(['1 timer slept']);
  });

  test('a sleep inside the argument of write(), on a response that has begun', async () => {
    const host = await serve(({ plain, sleep, ready, closed }) =>
      plain((_, res) => {
        res.write('begun');
        (async () => res.write(await closed(res, ready()).then(() => sleep(200).then(() => 'late'))))();
      }),
    );
    await host.leave();
    expect(await host.work()).toBeGreaterThan(195);
  });

  test('a loop of sleeps and writes, as one orphan', async () => {
    const host = await serve(({ plain, sleep, ready, closed }) =>
      plain(async (_, res) => {
        await closed(res, ready());
        for (let chunk = 0; chunk < 10; chunk++) await sleep(30).then(() => res.write('x'));
        res.end();
      }),
    );
    await host.leave();
    expect(await host.work()).toBeGreaterThan(285);
    expect(await kinds(host)).toEqual(['1 timer slept']);
    expect(await host.metric('orphaned_tasks')).toBe(0);
  });

  test.for(['setInterval', 'timers/promises'])(
    'a heartbeat on %s, until the watch limit and in the counters after it',
    async (data) => {
      const host = await serve(
        ({ require, plain, ready }, how) =>
          plain(async (_, res) => {
            ready();
            if (how === 'setInterval') setInterval(() => res.write('.'), 20);
            else for await (const _tick of require('timers/promises').setInterval(20)) res.write('.');
          }),
        { data, env: { POSTCANCEL_WATCH_MS: 800 } },
      );
      await host.leave();
      await host.reaches('orphaned_tasks', { kind: 'interval' }, 1);
      await host.work();
      expect(await host.metric('cancellation_latency_ms_bucket', { outcome: 'expired', le: '800' })).toBe(1);
      expect(await host.metric('orphaned_tasks')).toBe(0);
      expect(await host.metric('orphaned_tasks_expired_total')).toBe(1);
      await expect.poll(() => host.metric('post_cancel_task_seconds_total')).toBeGreaterThan(1);
      expect(await kinds(host)).toEqual(['1 interval never-cleared']);
    },
  );

  test('retries, but not the pauses between them', async () => {
    const host = await serve(({ plain, sleep, upstream, closed, ready }) =>
      plain(async (_, res) => {
        // The first fetch of a process compiles its client, which would be work of the handler's own.
        await (await fetch(`${upstream}/now`)).text();
        await closed(res, ready());
        for (let attempt = 0; attempt < 3; attempt++) {
          await sleep(80);
          res.write('trying');
          await (await fetch(`${upstream}/now`)).text();
        }
        res.end();
      }),
    );
    await host.leave('/', { signs: 2 });
    await host.work();
    expect(await kinds(host)).toEqual(['3 http began-after']);
  });

  test('a late answer that no probe explains, even after the record has closed', async () => {
    const host = await serve(
      ({ plain, ready }) => {
        let wake;
        process.on('SIGUSR2', () => wake());
        plain((_, res) => ready((wake = () => res.end())));
      },
      { env: { POSTCANCEL_QUIET_MS: 100 } },
    );
    await host.leave();
    expect(await host.work()).toBe(0);
    host.child.kill('SIGUSR2');
    await host.reaches(ORPHANS, { kind: 'handler' }, 1);
    expect(await host.metric('post_cancel_task_seconds_total')).toBeGreaterThan(0.1);
    expect(await host.metric('post_cancel_work_ms_count')).toBe(1);
    expect((await host.findings())[0].site).toEqual(host.siteOf('res.end()'));
    await expect.poll(() => host.logs).toMatchObject([{ orphans: 1 }]);
  });

  test.for(['full before the client left', 'full after'])(
    'but a handler stuck on drain is only held, with its buffer %s',
    async (data) => {
      const host = await serve(
        ({ require, plain, ready, closed }, when) =>
          plain(async (_, res) => {
            if (when === 'full after') await closed(res, ready());
            else setImmediate(ready);
            for (;;) if (!res.write(Buffer.alloc(32 << 20))) await require('events').once(res, 'drain');
          }),
        { data },
      );
      await host.leave();
      await host.reaches('post_cancel_held', { kind: 'handler' }, 1);
      await host.expectNoWaste();
      expect(await kinds(host)).toEqual(['1 handler drain']);
    },
  );
});

describe('is not waste', () => {
  test("a guard, a cache expiry, an unref'd timer and what it starts, and a cleared interval", async () => {
    const host = await serve(({ require, plain, hold, upstream, say }) =>
      plain((_, res) => {
        const stop = new AbortController();
        const heartbeat = setInterval(() => res.write('.'), 10);
        res.on('close', () => {
          stop.abort();
          clearInterval(heartbeat);
          setTimeout(() => fetch(`${upstream}/flush`).then(() => say('flushed')), 330).unref();
          setTimeout(() => say('expired'), 300);
        });
        setInterval(() => {}, 10).unref();
        const guard = new Promise((resolve) => setTimeout(resolve, 30_000));
        Promise.race([hold({ signal: stop.signal }), guard]).catch(() => {});
        require('timers/promises')
          .setTimeout(30_000, null, { signal: stop.signal })
          .catch(() => {});
      }),
    );
    await host.leave();
    await host.until(() => host.said.length === 2);
    await host.expectNoWaste();
    for (const kind of ['http', 'interval', 'timer'])
      expect(await host.metric(LATENCIES, { kind, outcome: 'aborted' })).toBe(1);
    expect(await host.metric(LATENCIES)).toBe(3);
  });

  test("a library's housekeeping interval that happened to start in the request", async () => {
    const host = await serve(({ require, plain, ready }) => {
      const { Pool } = require('tarn');
      plain(async () => {
        const pool = new Pool({ create: async () => ({}), destroy() {}, min: 0, max: 1, reapIntervalMillis: 20 });
        ready(pool.release(await pool.acquire().promise));
      });
    });
    await host.leave();
    await host.expectNoWaste();
  });

  test('a wait for drain that was raced against close', async () => {
    const host = await serve(({ require, plain, ready }) =>
      plain(async (_, res) => {
        const { once } = require('events');
        setImmediate(ready);
        while (!res.destroyed)
          if (!res.write(Buffer.alloc(32 << 20))) await Promise.race([once(res, 'drain'), once(res, 'close')]);
      }),
    );
    await host.leave();
    await host.expectNoWaste();
  });
});
