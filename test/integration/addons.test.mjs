import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';

test.for(['sharp', 'bcrypt'])('%s behind hapi, which skips its answer', async (target) => {
  const host = await serve(
    async ({ require, ready, say }, name) => {
      const addon = require(name);
      const create = { width: 2500, height: 2500, channels: 3, background: 'red', noise: { type: 'gaussian' } };
      const job = () =>
        name === 'sharp' ? addon({ create }).blur(9).png().toBuffer() : addon.hash('word', addon.genSaltSync(14));
      const server = require('@hapi/hapi').server({ port: process.env.PORT, host: '127.0.0.1' });
      server.route({
        method: 'GET',
        path: '/',
        handler: () => job(ready()).finally(() => say(performance.timeOrigin + performance.now())),
      });
      await server.start();
    },
    { data: target, env: { POSTCANCEL_QUIET_MS: 100 } },
  );
  const left = await host.leave();
  const work = await host.work();
  expect(work).toBeGreaterThan(0.8 * (host.said[0] - performance.timeOrigin - left));
  expect(await host.findings()).toMatchObject([
    { kind: 'threadpool', target, count: 1, site: host.siteOf('.blur(9)') },
  ]);
});
