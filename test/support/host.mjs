import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { COVERAGE, writeCoverage, WRITING_COVERAGE } from './coverage.mjs';
import { HOSTS, NODE, ROOT } from './paths.mjs';
import { accepts, freePort, start, until } from './processes.mjs';
import { startUpstream } from './upstream.mjs';

export const PRELOAD = ['--require', 'postcancel/register'];
export const REQUESTS = 'post_cancel_requests_total';
export const ORPHANS = 'orphaned_tasks_detected_total';
export const LATENCIES = 'cancellation_latency_ms_count';

/** Writes a program where the packages resolve. A function is called, in its own process, with prelude.cjs and `data`. */
export function writeProgram(program, { name = 'app.cjs', data } = {}) {
  const file = join(mkdtempSync(join(HOSTS, 'host-')), name);
  const prelude = `require(${JSON.stringify(join(ROOT, 'test/support/prelude.cjs'))})(require)`;
  writeFileSync(file, typeof program === 'function' ? `(${program})(${prelude}, ${JSON.stringify(data)});` : program);
  return file;
}

/** Writes a package that services can require, and gives its name. */
export function writeDependency(code) {
  const folder = mkdtempSync(join(HOSTS, 'node_modules/dependency-'));
  writeFileSync(join(folder, 'index.js'), code);
  return basename(folder);
}

export function runNode(args, { env, node = NODE, ...options } = {}) {
  return start(node, args, {
    cwd: HOSTS,
    env: { PATH: process.env.PATH, NODE_V8_COVERAGE: COVERAGE, ...env },
    ...options,
  });
}

export function parseMetrics(text) {
  return [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = '', value]) => ({
    name,
    labels: Object.fromEntries(
      [...labels.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map(([, key, label]) => [key, label]),
    ),
    value: Number(value),
  }));
}

export function sumOf(samples, name, labels = {}) {
  return samples
    .filter(
      (sample) => sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
    )
    .reduce((sum, sample) => sum + sample.value, 0);
}

export function expectWithin(value, [least, most]) {
  expect(value).toBeGreaterThanOrEqual(least);
  expect(value).toBeLessThanOrEqual(most);
}

export class Host {
  constructor(fields) {
    Object.assign(this, fields);
    this.url = `http://127.0.0.1:${this.port}`;
    this.agentUrl = `http://127.0.0.1:${this.agentPort}`;
  }

  get said() {
    return [...this.output.stdout.matchAll(/^said (.*)\n/gm)].map(([, json]) =>
      json === 'undefined' ? undefined : JSON.parse(json),
    );
  }

  /** The number of the service's one line that has this text. */
  lineOf(text) {
    const lines = readFileSync(this.file, 'utf8').split('\n');
    const found = [...lines.keys()].filter((index) => lines[index].includes(text));
    if (found.length !== 1) throw new Error(`The service has ${found.length} lines with ${text}.`);
    return found[0] + 1;
  }

  /** Matches a site on that line. */
  siteOf(text = 'LEAK') {
    return expect.stringMatching(new RegExp(`${basename(this.file).replace('.', '\\.')}:${this.lineOf(text)}:\\d+$`));
  }

  get logs() {
    return [...this.output.stderr.matchAll(/^\{.*"name":"postcancel".*\n/gm)].map(([line]) => JSON.parse(line));
  }

  /** Goes up when the service calls `ready()` or the upstream. */
  get signs() {
    return (
      (this.output.stdout.match(/^ready$/gm)?.length ?? 0) +
      this.upstream.calls.filter(({ path }) => path !== '/v1/traces').length
    );
  }

  until(condition) {
    return until(
      condition,
      () => `${condition}\n${this.output.stdout.slice(-500)}\n${this.output.stderr.slice(-2000)}`,
      20_000,
    );
  }

  /** Calls `send`, and waits for the service to show that many signs of being at work. */
  async started(send, signs = 1) {
    const target = this.signs + signs;
    const sent = send();
    await this.until(() => this.signs >= target);
    return sent;
  }

  /** Sends a request, disconnects once the service is at work, and returns a time just before it did. */
  async leave(path = '/', { signs, body, base = this.url, ...options } = {}) {
    const post = body && { method: 'POST', headers: { 'content-type': 'application/json', ...options.headers } };
    const send = () =>
      http
        .request(base + path, { agent: false, ...options, ...post }, (res) => res.on('error', () => {}).resume())
        .on('error', () => {})
        .end(body);
    const request = await this.started(send, signs);
    const left = performance.now();
    request.destroy();
    return left;
  }

  async get(path = '/', options = {}) {
    return (await fetch(this.url + path, options)).text();
  }

  async agent(path) {
    return (await fetch(this.agentUrl + path)).text();
  }

  async samples() {
    return parseMetrics(await this.agent('/metrics'));
  }

  async metric(name, labels) {
    return sumOf(await this.samples(), name, labels);
  }

  /** Waits until the metric has exactly this value. */
  async reaches(name, labels, value) {
    await expect
      .poll(() => this.metric(name, labels), { message: `${name} ${JSON.stringify(labels)}` })
      .toBe(value)
      .catch((error) => {
        error.message += `\n${this.output.stderr.slice(-1500)}`;
        throw error;
      });
  }

  async findings() {
    return JSON.parse(await this.agent('/findings')).findings;
  }

  async routes() {
    const counted = (await this.samples()).filter(({ name }) => name === REQUESTS);
    return [...new Set(counted.map(({ labels }) => labels.route))].toSorted();
  }

  /** Waits for this many records to close, and returns their post-cancel work. */
  async work(count = 1) {
    await this.reaches('post_cancel_work_ms_count', {}, count);
    return this.metric('post_cancel_work_ms_sum');
  }

  /** Waits for this many orphans, lets the upstream answer, and returns the post-cancel work. */
  async workOnceReleased(orphans = 1, labels = {}) {
    await this.reaches('orphaned_tasks', labels, orphans);
    this.upstream.release();
    return this.work();
  }

  /**
   * The same for calls, whose figures it holds between times that the test has seen, so that no stall can fail it.
   * `left` is a time before the disconnect. It returns the bounds of the cancel's time, and of the calls' and the work's lengths.
   */
  async expectTimedOrphans(left, orphans = 1, labels = {}) {
    await this.reaches('orphaned_tasks', labels, orphans);
    const cancelledBy = performance.now() - this.graceMs;
    // The length of the work that is timed.
    await sleep(100);
    const least = performance.now() - cancelledBy;
    this.upstream.release();
    await this.reaches('orphaned_tasks', labels, 0);
    const calls = [least, performance.now() - left];
    const workMs = await this.work();
    const work = [least, performance.now() - left];
    expectWithin(workMs, work);
    expectWithin((await this.metric('cancellation_latency_ms_sum', { outcome: 'finished' })) / orphans, calls);
    return { cancel: [left, cancelledBy], calls, work };
  }

  async expectNoWaste(count = 1) {
    expect((await this.work(count)) / count).toBeLessThanOrEqual(this.graceMs);
    expect(await this.metric(ORPHANS)).toBe(0);
    expect(await this.metric('post_cancel_agent_errors_total')).toBe(0);
  }
}

/** Starts a service under the agent, beside a mock upstream. */
export async function serve(
  program,
  { env, args = PRELOAD, file, upstream, waitForAgent = true, cwd = HOSTS, node, ...writing } = {},
) {
  upstream ??= await startUpstream();
  const [port, agentPort] = [await freePort(), await freePort()];
  file ??= writeProgram(program, writing);
  const settings = { PORT: port, UPSTREAM: upstream.url, POSTCANCEL_PORT: agentPort, POSTCANCEL_QUIET_MS: 600, ...env };
  const running = runNode([...(COVERAGE ? WRITING_COVERAGE : []), ...args, ...[file].flat()], {
    env: settings,
    cwd,
    node,
  });
  if (COVERAGE) onTestFinished(() => writeCoverage(running));
  const host = new Host({
    ...running,
    port,
    agentPort,
    upstream,
    file,
    graceMs: Number(settings.POSTCANCEL_GRACE_MS ?? 50),
  });
  await host.until(async () => {
    if (running.child.exitCode !== null) throw new Error(`The service ended:\n${running.output.stderr}`);
    return (await accepts(port)) && (!waitForAgent || (await accepts(agentPort)));
  });
  // The first fetch of a process blocks it for some 40 ms, which must not fall between a disconnect and its packet.
  await fetch('data:,');
  return host;
}
