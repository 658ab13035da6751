import { describe, expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { leaveAheadOfTwo } from '../support/queueing.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';

describe("a queue or a single flight of the user's own", () => {
  function service({ require, plain, ready, upstream }) {
    const call = () => fetch(`${upstream}/slow?ms=400`).then((reply) => reply.text());
    const jobs = [];
    const next = () => jobs[0]?.().then(() => jobs.shift() && next());
    const queue = (job) => new Promise((resolve) => jobs.push(() => job().then(resolve)) === 1 && next());
    let [flight, turn] = [undefined, Promise.resolve()];
    const routes = {
      '/flight': () => (flight ??= call().finally(() => (flight = undefined))),
      '/kept': () =>
        (flight ??= require('postcancel')
          .keep('rates', call)
          .finally(() => (flight = undefined))),
      '/queue': () => queue(call),
      '/bound': () => queue(require('async_hooks').AsyncResource.bind(call)),
      '/mutex': () => (turn = turn.then(call)),
    };
    plain(async (req, res) => res.end(await routes[req.url](ready())));
  }
  const env = SHORT_QUIET;

  test.for(['/flight', '/queue'])('%s is found to be shared, and its later work is kept', async (path) => {
    const host = await serve(service, { env });
    await leaveAheadOfTwo(host, path);
    await host.work();
    const orphans = await host.metric(ORPHANS);
    expect(await host.findings()).toMatchObject([{ cause: 'shared', advice: expect.not.stringContaining('signal') }]);
    await leaveAheadOfTwo(host, path);
    await host.work(2);
    expect(await host.metric(ORPHANS)).toBe(orphans);
    for (const name of ['kept', 'shared'])
      expect(await host.metric(`post_cancel_${name}_seconds_total`)).toBeGreaterThan(0.1);
  });

  test('following the advice keeps the flight, and gives each job to its caller. A mutex is not shared.', async () => {
    const host = await serve(service, { env });
    for (const path of ['/kept', '/bound', '/mutex']) expect(await leaveAheadOfTwo(host, path)).toEqual([200, 200]);
    await host.work(3);
    await expectClean(host, '/kept');
    expect(await host.findings()).toMatchObject(Array(2).fill({ count: 1, cause: 'no-signal' }));
  });

  test('busy traffic on the same route does not make a leak look shared', async () => {
    const host = await serve(({ plain, upstream }) =>
      plain(async (_, res) => res.end(await (await fetch(`${upstream}/hold`)).text())),
    );
    await host.leave();
    const { stayed } = await host.started(
      () => ({ stayed: Promise.all(Array.from({ length: 30 }, () => host.get())) }),
      30,
    );
    await host.workOnceReleased();
    await stayed;
    expect(await host.findings()).toMatchObject([{ count: 1, cause: 'no-signal' }]);
  });
});

test.for(['worker', 'process'])(
  'a %s that one request started for everyone is shared once another uses it',
  async (kind) => {
    const host = await serve(
      ({ require, plain, ready, closed }, what) => {
        let helper;
        plain(async (req, res) => {
          helper ??=
            what === 'process'
              ? require('child_process').spawn('cat')
              : new (require('worker_threads').Worker)('setInterval(() => {}, 1e3)', { eval: true });
          if (req.url === '/first') return closed(res, ready());
          res.end(void (what === 'process' ? helper.stdin.write('job') : helper.postMessage('job')));
        });
      },
      { data: kind },
    );
    await host.leave('/first');
    await host.reaches('orphaned_tasks', { kind }, 1);
    await host.get('/second');
    await host.reaches('orphaned_tasks', {}, 0);
    expect(await host.findings()).toMatchObject([{ kind, cause: 'shared' }]);
  },
);
