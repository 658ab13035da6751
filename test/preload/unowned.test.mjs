import { expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';

const CALLS = 'post_cancel_unowned_tasks_total';
const SECONDS = 'post_cancel_unowned_task_seconds_total';

function workerLoop({ require, plain, hold, sleep }, isBound) {
  const { AsyncResource } = require('node:async_hooks');
  const jobs = [];
  (async () => {
    for (;;) await (jobs.shift() ?? (() => sleep(10)))();
  })();
  plain((_, res) => {
    jobs.push(isBound ? AsyncResource.bind(() => hold()) : () => hold());
    res.on('close', () => res.end());
  });
}

test("a boot loop's call is unowned while it runs, and is never waste", async () => {
  const host = await serve(workerLoop, { data: false });
  const target = new URL(host.upstream.url).host;
  await host.leave('/job');
  await host.reaches(CALLS, { kind: 'http', target }, 1);
  expect(await host.metric(SECONDS, { kind: 'http', target })).toBeGreaterThan(0);
  host.upstream.release();
  await host.work();
  expect(JSON.parse(await host.agent('/findings'))).toMatchObject({
    findings: [],
    unowned: [{ kind: 'http', target, count: 1, ms: expect.any(Number) }],
    unownedAdvice: expect.stringContaining('AsyncResource.bind'),
  });
  expect(await host.metric(ORPHANS)).toBe(0);
});

test('the advised binding gives that call its owner', async () => {
  const host = await serve(workerLoop, { data: true });
  await host.leave('/job');
  await host.workOnceReleased(1, { route: '/job', kind: 'http' });
  expect(await host.metric(CALLS)).toBe(0);
});

test("a call from a pipe's data callback is unowned too", async () => {
  const host = await serve(({ require, plain, upstream }) => {
    const child = require('node:child_process').spawn('cat');
    child.stdout.on('data', () => fetch(upstream));
    plain((_, res) => res.end()).on('listening', () => child.stdin.write('job'));
  });
  await host.reaches(CALLS, { kind: 'http' }, 1);
  expect(await host.metric('post_cancel_agent_errors_total')).toBe(0);
});
