import { expect, test } from 'vitest';
import { launchChromium } from '../support/browser.mjs';
import { serve } from '../support/host.mjs';

const HOSTILE = '<img src=x onerror="document.title=1">';

const service = ({ require, plain, hold }, name) =>
  plain(async (_, res) =>
    res.end(
      await require('postcancel')
        .currentScope()
        .spawn(name, () => hold()),
    ),
  );

async function open(context, host, options) {
  const page = await (await launchChromium(context)).newPage(options);
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('request', (request) => request.url().startsWith(host.agentUrl) || problems.push(request.url()));
  return { page, problems, response: await page.goto(host.agentUrl) };
}

test('the page goes from its empty state to figures, charts, findings and a timeline, and text stays text', async (context) => {
  const host = await serve(service, { data: HOSTILE, env: { POSTCANCEL_DISABLE: 'cpu' } });
  const { page, problems, response } = await open(context, host);
  await expect.poll(() => page.innerText('#empty')).toContain('Waiting for the first request');
  expect(await page.innerText('#notice')).toContain('not seen: cpu');
  expect(response.headers()['content-security-policy']).toMatch(/default-src 'none'; script-src 'self'/);

  await host.leave('/chat/12');
  await expect.poll(() => page.innerText('#figures')).toMatch(/100%[^]*Orphans now\s+1\b/);
  await host.workOnceReleased();
  await page.waitForSelector('#timeline .bar.orphan');
  expect(await page.isVisible('#empty')).toBe(false);
  expect(await page.innerText('#findings')).toMatch(
    new RegExp(`/chat/:id[^]*app\\.cjs:${host.lineOf('.spawn(name')}:\\d+[^]*pass the signal`),
  );
  for (const part of ['#findings', '#timeline']) expect(await page.innerText(part)).toContain(HOSTILE);
  const [bar, moment] = await Promise.all(
    ['.bar.orphan', '.cancel'].map((selector) => page.locator(selector).first().boundingBox()),
  );
  expect(Math.abs(bar.x - moment.x)).toBeLessThan(3);
  expect([
    await page.locator('img').count(),
    await page.locator('#charts canvas').count(),
    await page.title(),
    problems,
  ]).toEqual([0, 3, 'postcancel', []]);

  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await page.setViewportSize({ width: 390, height: 800 });
  await expect.poll(() => page.evaluate('document.documentElement.scrollWidth')).toBe(390);

  await host.stop();
  await expect.poll(() => page.innerText('#status')).toBe('The agent is not answering');
});

test('beyond loopback, a browser gets in with the token as its password', async (context) => {
  const host = await serve(service, { env: { POSTCANCEL_HOST: '0.0.0.0', POSTCANCEL_TOKEN: 'sesame' } });
  const { page } = await open(context, host, { httpCredentials: { username: '', password: 'sesame' } });
  await expect.poll(() => page.innerText('#status')).toBe('Live');
});

test('on a phone, the findings come first and stay readable, and only drops that change a figure are noted', async (context) => {
  const route = `/${'a-long-route/'.repeat(4)}end`;
  const host = await serve(({ plain, upstream }) =>
    plain(() =>
      fetch(`${upstream}/hold/v1/chat/completions`, { method: 'POST', body: '{"model":"gpt-4.1","messages":[]}' }),
    ),
  );
  for (let client = 0; client < 25; client++) await host.leave(route);
  await host.reaches('orphaned_tasks', {}, 25);
  host.upstream.release();
  await host.work(25);
  expect(await host.metric('post_cancel_dropped_total', { source: 'log' })).toBeGreaterThan(0);
  const { page } = await open(context, host, { viewport: { width: 390, height: 800 } });
  await page.waitForSelector('#timeline .bar.orphan');
  const advice = await page.locator('#findings p').first().boundingBox();
  expect([advice.y < 400, advice.width > 300, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([
    true,
    true,
    390,
  ]);
  expect(await page.isVisible('#notice')).toBe(false);
});

test('calls with no owner stand beside the headline figures, with how to give them one', async (context) => {
  const host = await serve(({ plain, upstream }) =>
    plain((_, res) => res.end()).on('listening', () => fetch(upstream)),
  );
  await host.get('/');
  const { page } = await open(context, host);
  await expect.poll(() => page.innerText('#figures')).toMatch(/Calls with no owner[^]*1 call/);
  expect(await page.innerText('#outside')).toMatch(/AsyncResource.bind[^]*http 127.0.0.1/);
});
