import { describe, expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { built } from '../support/paths.mjs';
import { expectClean, HELD, SHORT_QUIET } from '../support/twins.mjs';

const { check } = built('testing');

describe('a listener on a shared emitter', () => {
  function service({ require, plain, ready, closed }) {
    const { EventEmitter, on } = require('events');
    const bus = new EventEmitter();
    let once;
    plain(async (req, res) => {
      if (req.url === '/clear') return res.end(void bus.removeAllListeners());
      const relay = () => res.write('.');
      res.flushHeaders(ready());
      if (req.url === '/parked') for await (const _ of on(bus, 'change')) relay();
      if (req.url === '/own') return void (res.locals = new EventEmitter().on('change', relay));
      if (req.url === '/for-everyone') return void (once ??= bus.on('change', () => {}));
      bus.on('change', relay);
      if (req.url === '/fixed') await closed(res).then(() => bus.off('change', relay));
    });
  }

  test('is held, with its line and no time, until it is removed', async () => {
    const host = await serve(service, { env: SHORT_QUIET });
    for (const path of ['/leaky', '/leaky', '/parked', '/fixed', '/own', '/for-everyone', '/for-everyone'])
      await host.leave(path);
    await host.reaches(HELD, { kind: 'listener' }, 3);
    expect((await host.findings()).filter(({ cause }) => cause !== 'shared')).toMatchObject([
      { route: '/leaky', cause: 'listener', count: 2, wastedMs: 0, site: host.siteOf("bus.on('change', relay") },
      { route: '/parked', count: 1, site: host.siteOf('of on(bus') },
    ]);
    for (const route of ['/fixed', '/own']) await expectClean(host, route);
    await host.get('/clear');
    await host.reaches(HELD, {}, 0);
    expect(await host.metric(ORPHANS)).toBe(0);
  });

  test('fails the check', async () => {
    const host = await serve(service, { env: SHORT_QUIET });
    const verdictOn = async (path) =>
      (await check({ url: host.url + path, agent: host.agentUrl, waitMs: 800 })).verdict;
    expect(await Promise.all(['/leaky', '/parked', '/fixed'].map(verdictOn))).toEqual(['fail', 'fail', 'pass']);
  });
});
