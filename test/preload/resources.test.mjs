import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { LATENCIES, ORPHANS, serve, serveTwin } from '../support/host.mjs';
import { scratchFolder } from '../support/processes.mjs';

const CPU = 'post_cancel_cpu_seconds_total';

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
      { kind, count: 1, target: kind === 'process' ? 'cat' : 'worker', site: expect.stringContaining('app.cjs') },
    ]);
    expect(await host.metric(LATENCIES, { kind, outcome: 'finished' })).toBe(1);
  });

  test("is spared if it is unref'd, and aborted if it is stopped", async () => {
    const host = await serve(service, { data: kind, env: { POSTCANCEL_GRACE_MS: 500 } });
    await host.leave('/unref');
    await host.leave('/fixed');
    await host.work(2);
    expect(await host.metric(ORPHANS)).toBe(0);
    expect(await host.metric(LATENCIES, { kind, outcome: 'aborted' })).toBe(1);
  });
});

test('a process that never started is no task', async () => {
  const host = await serveTwin(({ require, plain, ready }) =>
    plain(() => require('child_process').spawn('no-such-command').on('error', ready)),
  );
  await host.leave();
  await host.expectNoWaste();
});

describe.for(['download', 'gzipped download', 'upload'])('an aborted %s', (direction) => {
  function service({ require, plain, ready }, { what, file }) {
    const fs = require('fs');
    plain((req, res) => {
      const middle = what === 'gzipped download' ? [require('zlib').createGzip()] : [];
      const streams =
        what === 'upload' ? [req, fs.createWriteStream(file)] : [fs.createReadStream('/dev/urandom'), ...middle, res];
      if (req.url === '/pipe') streams.reduce((from, to) => from.pipe(to));
      else require('stream').pipeline(streams, () => {});
      streams[0].once('data', ready);
    });
  }
  const start = () => serveTwin(service, { data: { what: direction, file: join(scratchFolder(), 'upload') } });
  const request = direction === 'upload' ? { body: 'half', headers: { 'content-length': 100 } } : {};

  test('leaves its file open with pipe()', async () => {
    const host = await start();
    await host.leave('/pipe', request);
    await host.reaches('post_cancel_held', { kind: 'stream' }, 1);
    expect([await host.metric(ORPHANS, { kind: 'stream' }), await host.metric('orphaned_tasks')]).toEqual([1, 0]);
    expect(await host.findings()).toMatchObject([
      { count: 1, wastedMs: 0, advice: expect.stringContaining('pipeline()') },
    ]);
  });

  test('leaves nothing with pipeline()', async () => {
    const host = await start();
    await host.leave('/pipeline', request);
    await host.expectNoWaste();
  });
});

describe('CPU after the cancel', () => {
  function service({ require, plain, hold, sleep, ready, closed }) {
    // A fixed amount of this thread's CPU, however busy the machine is. Linux counts it in nanoseconds.
    function burn(ms) {
      const cpuMs = () =>
        Number.parseInt(require('fs').readFileSync('/proc/thread-self/schedstat', 'latin1'), 10) / 1e6;
      for (const until = process.cpuUsage() && cpuMs() + ms; process.cpuUsage() && cpuMs() < until;);
    }
    plain(async (req, res) => {
      if (req.url === '/stays') return res.end(String(burn(200)));
      if (req.url === '/after-a-call') await hold().then(() => burn(200));
      else await closed(res, ready());
      if (req.url === '/after-a-sleep') await sleep(100).then(() => burn(200));
      if (req.url === '/in-slices')
        for (let slice = 0; slice < 10; slice++) await new Promise(setImmediate).then(() => burn(20));
    });
  }

  test.for(['/after-a-call', '/after-a-sleep', '/in-slices'])(
    'burned %s goes to that request, as one orphan',
    async (route) => {
      const host = await serve(service);
      await host.leave(route);
      await host.get('/stays');
      if (route === '/after-a-call') await host.reaches('orphaned_tasks', {}, 1).then(host.upstream.release);
      expect(await host.work()).toBeGreaterThan(150);
      const seconds = await host.metric(CPU, { route });
      expect(seconds).toBeGreaterThan(0.17);
      expect(seconds).toBeLessThan(0.25);
      expect(await host.metric(CPU)).toBe(seconds);
      expect(await host.findings()).toMatchObject([{ count: 1, cpuMs: Math.round(seconds * 1000) }]);
    },
  );

  test('a leaked heartbeat does not keep the hook on', async () => {
    const host = await serve(({ require, plain, ready, say }) => {
      let ticksUnhooked = -1;
      // Counts the hooks that are on, by watching the public API that the agent uses.
      const hook = Object.getPrototypeOf(require('async_hooks').createHook({}));
      for (const method of ['enable', 'disable']) {
        const original = hook[method];
        hook[method] = function () {
          if (/extendHook|switchOffWhenDue/.test(new Error().stack.split('\n')[2])) {
            say(method);
            ticksUnhooked = method === 'disable' ? 0 : -1;
          }
          return original.call(this);
        };
      }
      // A tick that printed could burn a millisecond on a slow machine, which is a reason for the hook.
      plain(() => ready(setInterval(() => ticksUnhooked >= 0 && ++ticksUnhooked === 10 && say('ticked'), 20)));
    });
    await host.leave();
    await host.until(() => host.said.includes('ticked'));
    expect(host.said).toEqual(['enable', 'disable', 'ticked']);
    expect(await host.metric('orphaned_tasks')).toBe(1);
  });
});
