import { expect, test } from 'vitest';
import { launchChromium } from '../support/browser.mjs';
import { runNode, serve } from '../support/host.mjs';
import { ROOT } from '../support/paths.mjs';
import { accepts, freePort, until } from '../support/processes.mjs';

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
  await page.waitForSelector('.timeline .bar.orphan');
  expect(await page.isVisible('#empty')).toBe(false);
  expect(await page.innerText('#details')).toMatch(
    new RegExp(`/chat/:id[^]*app\\.cjs:${host.lineOf('.spawn(name')}:\\d+[^]*Pass the signal`),
  );
  for (const part of ['.findings', '.timeline']) expect(await page.innerText(part)).toContain(HOSTILE);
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

test('on a phone, findings and timelines stay readable, and only drops that change a figure are noted', async (context) => {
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
  await page.waitForSelector('.timeline .bar.orphan');
  const advice = await page.locator('#details .findings p').first().boundingBox();
  expect([
    (await page.locator('.timeline .row > :first-child').last().boundingBox()).width > 300,
    advice.width > 300,
    await page.evaluate('document.documentElement.scrollWidth'),
  ]).toEqual([true, true, 390]);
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

test('routes are ranked by their total, a fixed one is there too, and each part of a finding can be copied', async (context) => {
  const host = await serve(({ require, plain, upstream }) => {
    const { currentSignal } = require('postcancel');
    const slow = (ms) => `${upstream}/slow?ms=${ms}`;
    plain(async ({ url }, res) => {
      if (url === '/fixed') await fetch(slow(900), { signal: currentSignal() }).catch(() => {});
      else if (url === '/one-line') await fetch(slow(900));
      else await Promise.all([fetch(slow(700)), fetch(slow(700)), fetch(slow(700))]);
      res.end();
    });
  });
  for (const [path, signs] of Object.entries({ '/fixed': 1, '/one-line': 1, '/three-lines': 3 }))
    await host.leave(path, { signs });
  await host.work(3);
  const { page } = await open(context, host, { permissions: ['clipboard-read', 'clipboard-write'] });
  await expect
    .poll(() => page.locator('.route > :nth-child(-n+2)').allInnerTexts())
    .toEqual(['/three-lines', 'leaking', '/one-line', 'leaking', '/fixed', 'clean']);
  expect(await page.locator('#figures h2').allInnerTexts()).not.toContain('Wasted tokens');
  for (const [what, count, text] of [
    ['change', 3, "import { currentSignal } from 'postcancel';\n\nfetch(url, { signal: currentSignal() });"],
    ['stop setting', 1, 'POSTCANCEL_STOP=/three-lines POSTCANCEL_STOP_KINDS=llm,http'],
  ]) {
    const buttons = page.getByRole('button', { name: `Copy the ${what}` });
    await buttons.first().click();
    await expect.poll(() => page.evaluate('navigator.clipboard.readText()')).toBe(text);
    expect(await buttons.count()).toBe(count);
  }
  await page.getByRole('button', { name: '/fixed' }).press('Enter');
  expect(await page.innerText('#details')).toContain('No work has outlived');

  const contrast = await page.evaluate(() => {
    const lightOf = (colour) =>
      colour
        .match(/\d+/g)
        .reduce((sum, value, at) => sum + [0.2126, 0.7152, 0.0722][at] * ((value / 255 + 0.055) / 1.055) ** 2.4, 0.05);
    return (
      lightOf(getComputedStyle(document.body).backgroundColor) /
      lightOf(getComputedStyle(document.querySelector('.bad')).color)
    );
  });
  expect(contrast).toBeGreaterThan(4.5);
});

test('a leak that never ends has a timeline at once, a long one says what it leaves out, and a restart is marked', async (context) => {
  const agentPort = await freePort();
  const start = () =>
    serve(({ plain, hold }) => plain(() => Promise.all(Array.from({ length: 60 }, () => hold()))), {
      env: { POSTCANCEL_PORT: agentPort },
      waitForAgent: false,
    });
  const host = Object.assign(await start(), { agentUrl: `http://127.0.0.1:${agentPort}` });
  await host.leave('/many', { signs: 60 });
  const { page } = await open(context, host);
  await expect
    .poll(() => page.innerText('#details'))
    .toMatch(/at least .* of work[^]*GET 127\.0\.0\.1:\d+ prelude\.cjs:\d+[^]*still running[^]*10 more orphans/);
  await page.selectOption('select', { index: 1 });
  host.child.kill('SIGKILL');
  await host.done;
  await (await start()).leave('/many', { signs: 60 });
  await expect.poll(() => page.innerText('.timeline h3')).toContain('from before a restart');
});

test("through a minute of the demo's traffic, the page stays fresh, and keeps a selection and the focus", async (context) => {
  const port = await freePort();
  runNode(['examples/demo/run.mjs', '--keep-running'], { cwd: ROOT, env: { POSTCANCEL_PORT: port } });
  await until(() => accepts(port));
  const { page, problems } = await open(context, { agentUrl: `http://127.0.0.1:${port}` });
  const leaky = page.locator('#details [data-key="/chat/leaky"]');
  await leaky.locator('.findings .site').first().selectText();
  await leaky.locator('select').focus();
  const selected = await page.evaluate('String(getSelection())');
  const titles = new Set();
  for (const end = performance.now() + 60_000; performance.now() < end;) {
    const [title, entry] = [
      await leaky.locator('h3').innerText(),
      await leaky.locator('option').nth(1).getAttribute('value'),
    ];
    titles.add(title);
    // It fails here if the timeline or the list has frozen.
    await expect.poll(() => leaky.locator('option').nth(1).getAttribute('value'), { interval: 1000 }).not.toBe(entry);
  }
  expect([titles.size > 5, selected.length > 10, problems]).toEqual([true, true, []]);
  expect(await page.evaluate('[String(getSelection()), document.activeElement.tagName]')).toEqual([selected, 'SELECT']);
  await page.getByRole('button', { name: '/chat/stopped' }).click();
  expect(await page.innerText('#details')).toMatch(/stopped[^]*saved an estimated \$/);
});
