// Draws the dashboards in Chromium, from a real Prometheus that holds a made-up fleet: npm run draw -- [FOLDER]
import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { DAY } from '../../bench/fleet/model.mjs';
import { startFleet, STEP_SECONDS } from '../../bench/fleet/prometheus.mjs';
import { DASHBOARDS, startBackEnd } from './back-end.mjs';

const DAYS = 3;
const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const [folder = join(ROOT, 'dashboards/pictures')] = process.argv.slice(2);

function fail(message) {
  console.error(message);
  process.exit(2);
}

process.on('SIGINT', () => process.exit(130));
console.log('Filling Prometheus. On Debian, this needs: apt install prometheus chromium');
const { url, end } = await startFleet(DAYS);
const origin = await startBackEnd(ROOT, url, STEP_SECONDS);
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
  args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
});
const [from, to] = [end - DAYS * DAY, end].map((seconds) => new Date(seconds * 1000).toISOString());
mkdirSync(folder, { recursive: true });
for (const name of DASHBOARDS) {
  const page = await browser.newPage({ viewport: { width: 1600, height: 800 } });
  page.on('pageerror', (error) => fail(`${name}: ${error.stack}`));
  await page.goto(`${origin}/${name}?${new URLSearchParams({ from, to, route: '/chat/:id' })}`);
  await page.waitForFunction('window.isDrawn?.()', undefined, { timeout: 120_000 });
  await page.waitForLoadState('networkidle');
  const broken = await page.locator('details').allTextContents();
  if (broken.length > 0) fail(`${name}: ${broken[0]}`);
  const path = resolve(folder, `${name}.png`);
  await page.screenshot({ path, fullPage: true });
  console.log(path, ...(await page.evaluate('window.links()')));
}
await browser.close();
process.exit();
