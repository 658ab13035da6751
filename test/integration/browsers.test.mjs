import { expect, test } from 'vitest';
import { browserOptions, launchChromium } from '../support/browser.mjs';
import { REQUESTS, serve } from '../support/host.mjs';
import { expectClean, workOf } from '../support/twins.mjs';

test.for(['playwright-core', 'puppeteer-core'])(
  'a page in a browser that %s shares is charged to its line, and closing it is no alarm',
  async (name, context) => {
    const host = await serve(
      async ({ require, plain, upstream }, data) => {
        const driver = require(data.name);
        const browser = await (driver.chromium ?? driver).launch({ ...data.options, pipe: true });
        plain(async (req, res) => {
          const page = await browser.newPage();
          if (req.url === '/closes') res.on('close', () => page.close());
          await page.goto(`${upstream}/hold`).catch(() => {});
          res.end();
        });
      },
      // Closing a page takes a while.
      { data: { name, options: browserOptions(context) } },
    );
    await host.leave('/closes');
    await expectClean(host, '/closes');
    await host.leave('/renders');
    await host.reaches('orphaned_tasks', { kind: 'browser' }, 1);
    host.upstream.release();
    const workMs = await workOf(host, '/renders');
    const findings = await host.findings();
    expect(findings).toMatchObject([
      { kind: 'browser', operation: 'goto', cause: 'browser', count: 1, site: host.siteOf('page.goto(') },
    ]);
    expect(findings[0].wastedMs).toBeGreaterThan(workMs * 0.8);
  },
);

test('a real Chromium tab that closes mid-stream', async (context) => {
  const browser = await launchChromium(context);
  const host = await serve(({ require, listen, hold }) => {
    const app = require('express')();
    app.get('/', (_, res) =>
      res.send("<script>new EventSource('/chat/7').onmessage = ({ data }) => (document.title = data)</script>"),
    );
    app.get('/chat/:id', async (_, res) => {
      res.type('text/event-stream').write('data: streaming\n\n');
      await hold();
      res.end();
    });
    listen(app);
  });
  const page = await browser.newPage();
  await page.goto(host.url);
  await expect.poll(() => page.title()).toBe('streaming');
  const closing = performance.now();
  await page.close();
  await host.reaches(REQUESTS, { route: '/chat/:id', outcome: 'disconnected' }, 1);
  await host.expectTimedOrphans(closing);
  await expect.poll(() => host.logs).toMatchObject([{ route: '/chat/:id', status: 200, orphans: 1 }]);
});
