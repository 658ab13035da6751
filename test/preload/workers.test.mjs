import { describe, expect, test } from 'vitest';
import { LATENCIES, ORPHANS, serve } from '../support/host.mjs';

describe.for(['process', 'worker'])('a %s', (kind) => {
  function service({ require, plain, ready }, what) {
    const children = [];
    process.on('SIGUSR2', () =>
      children.forEach((child) => (what === 'process' ? child.stdin.end() : child.postMessage('end'))),
    );
    plain((req, res) => {
      const child =
        what === 'process'
          ? require('child_process').spawn('cat', ['-u'])
          : new (require('worker_threads').Worker)("require('worker_threads').parentPort.once('message', () => {})", {
              eval: true,
            });
      children.push(child.once(what === 'process' ? 'spawn' : 'online', ready).on('exit', () => res.end()));
      if (req.url === '/unref') child.unref();
      if (req.url === '/fixed') res.on('close', () => (what === 'process' ? child.kill() : child.terminate()));
    });
  }

  test('is an orphan until it exits', async () => {
    const host = await serve(service, { data: kind });
    await host.leave();
    await host.reaches('orphaned_tasks', { kind }, 1);
    host.child.kill('SIGUSR2');
    await host.work();
    expect(await host.findings()).toMatchObject([
      {
        kind,
        count: 1,
        target: kind === 'process' ? 'cat' : 'worker',
        site: host.siteOf(kind === 'process' ? ".spawn('cat'" : '.Worker)('),
      },
    ]);
    expect(await host.metric(LATENCIES, { kind, outcome: 'finished' })).toBe(1);
  });

  test("is spared if it is unref'd, and aborted if it is stopped", async () => {
    const host = await serve(service, { data: kind });
    await host.leave('/unref');
    await host.leave('/fixed');
    await host.work(2);
    expect(await host.metric(ORPHANS)).toBe(0);
    expect(await host.metric(LATENCIES, { kind, outcome: 'aborted' })).toBe(1);
  });
});

test('a process that never started is no task', async () => {
  const host = await serve(({ require, plain, ready }) =>
    plain(() => require('child_process').spawn('no-such-command').on('error', ready)),
  );
  await host.leave();
  await host.expectNoWaste();
});
