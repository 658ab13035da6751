// Draws the dashboards in Chromium, from the demo and a real Prometheus: npm run draw -- [SECONDS] [FOLDER]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { DASHBOARDS, startBackEnd } from './back-end.mjs';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const [seconds = '180', folder = join(ROOT, 'dashboards/pictures')] = process.argv.slice(2);
if (!(Number(seconds) >= 60)) fail('The first argument is how many seconds the demo runs for, 60 or more.');

function fail(message) {
  console.error(message);
  process.exit(2);
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

function startProgram(program, args, env) {
  const child = spawn(program, args, { cwd: ROOT, stdio: 'ignore', env: { ...process.env, ...env } });
  child.on('error', () => fail(`${program} could not be started. On Debian: apt install prometheus chromium`));
  child.on('exit', (code) => fail(`${program} ${args[0]} ended early, with code ${code}.`));
  process.on('exit', () => child.kill('SIGKILL'));
}

const scratch = mkdtempSync(join(tmpdir(), 'postcancel-draw-'));
const [agentPort, prometheusPort] = [await freePort(), await freePort()];
const job = {
  job_name: 'postcancel',
  scrape_interval: '5s',
  static_configs: [{ targets: [`127.0.0.1:${agentPort}`] }],
};
writeFileSync(join(scratch, 'prometheus.yml'), JSON.stringify({ scrape_configs: [job] }));
startProgram(process.execPath, ['examples/demo/run.mjs', '--keep-running'], { POSTCANCEL_PORT: agentPort });
startProgram('prometheus', [
  `--config.file=${scratch}/prometheus.yml`,
  `--storage.tsdb.path=${scratch}/data`,
  `--web.listen-address=127.0.0.1:${prometheusPort}`,
]);
process.on('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));
process.on('SIGINT', () => process.exit(130));

console.log(`The demo runs for ${seconds} seconds...`);
const [origin] = await Promise.all([startBackEnd(ROOT, `http://127.0.0.1:${prometheusPort}`), sleep(seconds * 1000)]);
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
  args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
});
mkdirSync(folder, { recursive: true });
for (const name of DASHBOARDS) {
  const page = await browser.newPage({ viewport: { width: 1600, height: 800 } });
  page.on('pageerror', (error) => fail(`${name}: ${error.stack}`));
  await page.goto(`${origin}/${name}?seconds=${seconds}`);
  await page.waitForFunction('window.isDrawn?.()');
  await page.waitForLoadState('networkidle');
  const broken = await page.locator('details').allTextContents();
  if (broken.length > 0) fail(`${name}: ${broken[0]}`);
  const path = resolve(folder, `${name}.png`);
  await page.screenshot({ path, fullPage: true });
  console.log(path, ...(await page.evaluate('window.links()')));
}
await browser.close();
process.exit();
