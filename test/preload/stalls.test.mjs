// A process that is busy with something else, or that gets no CPU.
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { expectClean, SHORT_QUIET, workOf } from '../support/twins.mjs';

function service({ require, plain, upstream, hold, ready, closed }, stall) {
  const { currentScope } = require('postcancel');
  const spin = (ms) => {
    for (const until = performance.now() + ms; performance.now() < until;);
  };
  const wait = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const turn = () => new Promise(setImmediate);
  const get = (signal) =>
    new Promise((resolve) => require('http').get(`${upstream}/hold`, { signal }, resolve).on('error', resolve));
  if (stall) setInterval(() => ({ spin, wait })[stall](70), 1);
  const routes = {
    '/fetch': (_, signal) => hold({ signal }).catch(turn),
    '/http': (_, signal) => get(signal).then(turn),
    '/returns': (res) => closed(res, ready()).then(turn),
    '/leaks': () => hold(),
    '/burns': (res) => closed(res, ready()).then(() => spin(600)),
    '/waits': (res) => closed(res, ready()).then(() => wait(600)),
    '/aborts-and-burns': (_, signal) => get(signal).then(() => spin(600)),
    '/reads-and-burns': async (res) => {
      await closed(res, ready());
      await require('fs/promises').stat('.');
      spin(600);
    },
  };
  plain(async (req, res) => {
    await routes[req.url](res, currentScope().signal);
    res.end();
  });
}

const CORRECT = ['/fetch', '/http', '/returns'];

test.for(['spin', 'wait'])(
  'beside code that stalls the event loop (%s), only the real leak is found',
  async (stall) => {
    const host = await serve(service, { data: stall, env: SHORT_QUIET });
    for (const route of [...CORRECT, '/leaks']) await host.leave(route);
    await host.reaches('orphaned_tasks', { route: '/leaks' }, 1);
    host.upstream.release();
    expect(await workOf(host, '/leaks')).toBeGreaterThan(300);
    for (const route of CORRECT) expect(await workOf(host, route)).toBeLessThanOrEqual(50);
    expect(await host.findings()).toMatchObject([{ route: '/leaks', cause: 'no-signal' }]);
  },
);

test('a process that is paused again and again raises no alarm', async () => {
  const host = await serve(service, { env: SHORT_QUIET });
  let timer;
  const pause = () => (host.child.kill('SIGSTOP'), (timer = setTimeout(resume, 80)));
  const resume = () => (host.child.kill('SIGCONT'), (timer = setTimeout(pause, 15)));
  onTestFinished(() => clearTimeout(timer));
  pause();
  for (const route of ['/fetch', '/http']) for (let round = 0; round < 3; round++) await host.leave(route);
  clearTimeout(timer);
  host.child.kill('SIGCONT');
  for (const route of ['/fetch', '/http']) await expectClean(host, route, 3);
});

test.for(['/burns', '/waits', '/aborts-and-burns', '/reads-and-burns'])(
  "a stall that is the handler's own is waste: %s",
  async (route) => {
    const host = await serve(service, { env: SHORT_QUIET });
    await host.leave(route);
    expect(await workOf(host, route)).toBeGreaterThan(590);
    expect(await host.findings()).toMatchObject([{ route, cause: 'unseen', count: 1 }]);
  },
);
