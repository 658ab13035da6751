import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { STOPPED, stopping } from '../support/stopping.mjs';
import { expectClean, HELD, SHORT_QUIET, workOf } from '../support/twins.mjs';

const isRunning = (pid) => existsSync(`/proc/${pid}/cwd`);

/** A shell whose own child says its id, and then sleeps. */
function wrapper({ require, plain, ready, say }, { script, detached }) {
  plain((req, res) => {
    const child = require('node:child_process').spawn('sh', ['-c', 'sh -c "$0"; true', `${script}`], { detached });
    child.stdout.once('data', (pid) => ready(say(Number(pid))));
    child.on('error', () => {}).on('exit', () => res.end());
    if (req.url === '/kills') res.on('close', () => (detached ? process.kill(-child.pid) : child.kill()));
  });
}

const SLEEPS = 'echo $$; exec sleep 60';

test("a killed wrapper's own child is work until it ends, and ending the group is clean", async () => {
  const host = await serve(wrapper, { data: { script: SLEEPS }, env: SHORT_QUIET });
  const left = await host.leave('/kills');
  await host.reaches('orphaned_tasks', { kind: 'process' }, 1);
  const least = performance.now() - left;
  process.kill(host.said[0]);
  expect(await host.work()).toBeGreaterThan(Math.min(150, least));
  expect(await host.findings()).toMatchObject([
    { count: 1, advice: expect.stringContaining('reaches only the child') },
  ]);

  const twin = await serve(wrapper, { data: { script: SLEEPS, detached: true }, env: SHORT_QUIET });
  await twin.leave('/kills');
  await expectClean(twin, '/kills');
});

test("a descendant's CPU is counted at the child's line", async () => {
  const burn = 'const t = process.cpuUsage(); while (process.cpuUsage(t).user < 6e5);';
  const host = await serve(wrapper, {
    data: { script: `echo $$; sleep 0.3; ${process.execPath} -e '${burn}'; sleep 0.3` },
  });
  await host.leave('/burns');
  await host.work();
  const [{ cpuMs, wastedMs }] = await host.findings();
  expect([cpuMs >= 550, cpuMs < wastedMs]).toEqual([true, true]);
  expect(await host.metric('post_cancel_cpu_seconds_total')).toBeCloseTo(cpuMs / 1000, 1);
});

test('a stop ends the whole tree and no other, and counts once the last has gone', async () => {
  const host = await serve(wrapper, { data: { script: `trap "" TERM; ${SLEEPS}` }, env: stopping('process') });
  await host.started(() => void host.get('/job').catch(() => {}));
  await host.leave('/job');
  const [staying, abandoned] = host.said;
  await host.reaches('orphaned_tasks', { kind: 'process' }, 1);
  expect((await host.metric(STOPPED)) === 0 || !isRunning(abandoned)).toBe(true);
  await host.reaches(STOPPED, { kind: 'process' }, 1);
  expect([isRunning(abandoned), isRunning(staying), host.child.exitCode]).toEqual([false, true, null]);
});

function converter({ require, plain, ready, closed }) {
  let child;
  plain(async (req, res) => {
    child ??= require('node:child_process').spawn('cat');
    if (req.url === '/uses') child.stdin.write('job');
    else await closed(res, ready());
    res.end();
  });
}

test('a converter that a request leaves idle is held, and is handed over once another request uses it', async () => {
  const host = await serve(converter, { env: SHORT_QUIET });
  await host.leave('/starts');
  await workOf(host, '/starts');
  await host.reaches(HELD, { kind: 'process' }, 1);
  expect(await host.metric('orphaned_tasks')).toBe(0);
  await host.get('/uses');
  await host.reaches(HELD, { kind: 'process' }, 0);
  expect(await host.findings()).toMatchObject([{ cause: 'shared' }]);
});
