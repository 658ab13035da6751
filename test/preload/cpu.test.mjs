import { describe, expect, test } from 'vitest';
import { serve } from '../support/host.mjs';

const CPU = 'post_cancel_cpu_seconds_total';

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
