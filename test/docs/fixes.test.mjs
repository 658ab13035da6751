import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { browserOptions } from '../support/browser.mjs';
import { scriptsOf, splitImports } from '../support/docs.mjs';
import { ORPHANS, serve, writeDependency } from '../support/host.mjs';
import { built, ROOT } from '../support/paths.mjs';
import { scratchFolder } from '../support/processes.mjs';
import { sharedPostgres, sharedRedis } from '../support/servers.mjs';
import { startUpstream } from '../support/upstream.mjs';
import { IN_DEPENDENCY, LEAKS, MORE_LEAKS } from './leaks.mjs';

const { check } = built('testing');
const { ADVICE } = built('report/findings/sentences');
const [postgres, redis] = [sharedPostgres(), sharedRedis()];

const ANSWER = {
  choices: [{ index: 0, message: { role: 'assistant', content: 'hello' }, finish_reason: 'stop' }],
  output: [],
};

const slowModel = () =>
  startUpstream({
    '^/v1/': (call, res) =>
      setTimeout(() => {
        call.answered = true;
        res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(ANSWER));
      }, 900),
  });

const checkRoute = (host, path, options) =>
  check({ url: host.url + path, agent: host.agentUrl, waitMs: 1100, ...options });

const fixes = scriptsOf('docs/mending.md').map((block, index, all) => ({
  ...block,
  place: all.slice(0, index).filter(({ heading }) => heading === block.heading).length,
}));

/** On `node:http`, where a rejection that the fix lets out would end the process. The check's request takes `seconds`. */
function service(code, { setup = '', given = '', leak, after = '', waste, around = (inner) => inner }) {
  const { imports, body } = splitImports(code);
  const handler = (inner) => `async (req, res) => {
    const scope = currentScope(), seconds = req.headers['x-postcancel-check'] ? 25 : 0;
    ${given}\n${around(inner)}\n${after}\nres.end(); }`;
  return `${imports}import fs from 'node:fs'; import { createServer } from 'node:http'; import { currentScope, keep, runScope } from 'postcancel';
    ${setup}
    let handlers = 0;
    const routes = { '/leaky': ${handler(leak)}, '/fixed': ${handler(body)} };
    createServer(async (req, res) => {
      if (req.url === '/waste') return res.end(String(${waste}));
      handlers++;
      await routes[req.url](req, res).catch((error) => { handlers--; throw error; });
    }).listen(process.env.PORT, '127.0.0.1');`;
}

const CASES = [
  ...fixes.map(({ heading, place, code }) => ({ ...LEAKS[heading]?.[place], fix: code })),
  ...MORE_LEAKS,
].map((leak) => ({ advice: leak.cause, says: '', ...leak }));

const asPattern = (sentence) =>
  new RegExp(`^${sentence.replaceAll(/[$()*+.?[\\\]^|]/g, String.raw`\$&`).replaceAll(/\{\w+\}/g, '.+')}`);

test('every leak here has its fix in the docs, and every sentence of advice has a leak', () => {
  expect(fixes.map(({ heading }) => heading)).toEqual(
    Object.entries(LEAKS).flatMap(([heading, leaks]) => leaks.map(() => heading)),
  );
  // These need a second service, a queue or an MCP session, so their leaks are among those tests.
  const elsewhere = ['reported-write', 'queued-job', 'session-interval'];
  const tested = new Set([...CASES.map(({ advice }) => advice), ...Object.values(IN_DEPENDENCY), ...elsewhere]);
  expect(Object.keys(ADVICE).filter((name) => !tested.has(name))).toEqual([]);
});

test.for(CASES)('$advice $says: the advice is given, and following it ends the waste', async (leak, context) => {
  const folder = scratchFolder();
  if (leak.program) writeFileSync(join(folder, leak.program[0]), leak.program[1], { mode: 0o755 });
  const env = {
    FOLDER: folder,
    PATH: `${folder}:${process.env.PATH}`,
    DB: leak.database ? await postgres(context) : '',
    REDIS: leak.redis ? await redis(context) : '',
    BROWSER: leak.browser ? JSON.stringify(browserOptions(context)) : '',
    ...leak.env,
  };
  const host = await serve(service(leak.fix, leak), { name: 'app.mjs', env, upstream: await slowModel() });
  const request = { after: leak.leaveAfterMs, ...leak.request };
  const healthy = () => fetch(`${host.url}/fixed`).then((reply) => reply.arrayBuffer().then(() => reply.status));
  const listed = async () => Object.values(JSON.parse(await host.agent('/findings'))).flat();
  const waste = async () =>
    leak.waste
      ? Number(await host.get('/waste'))
      : host.upstream.calls.filter(({ path, aborted }) => !aborted && path !== '/favicon.ico').length;

  const atFirst = await waste();
  if (leak.provoke) await leak.provoke(host, '/leaky');
  else expect(await checkRoute(host, '/leaky', request)).toMatchObject({ verdict: 'fail' });
  const advice = expect.stringMatching(leak.advice ? asPattern(ADVICE[leak.advice]) : '');
  const cause = leak.cause ?? expect.any(String);
  await expect.poll(listed).toContainEqual(expect.objectContaining({ cause, advice }));
  expect((await listed()).map((finding) => finding.advice).join()).toContain(leak.says);
  const leaked = await waste();
  expect(leaked).toBeGreaterThan(atFirst);

  const calls = host.upstream.calls.length;
  const checking = checkRoute(host, '/fixed', request);
  // This client comes second, so that it is behind the one that leaves in whatever they share.
  if (leak.cause === 'shared') await host.until(() => host.upstream.calls.length > calls);
  const [after, status] = await Promise.all([checking, leak.cause === 'shared' ? healthy() : 200]);
  expect([after.verdict, status], after.reason).toEqual(['pass', 200]);
  if (leak.isWanted) expect(await waste()).toBeGreaterThan(leaked);
  else await expect.poll(waste).toBe(leaked);
  expect([await healthy(), host.child.exitCode]).toEqual([200, null]);
  expect((await listed()).filter(({ route }) => route === '/fixed')).toEqual([]);
});

test.for(Object.entries(IN_DEPENDENCY))(
  'a %s in a dependency: the advised setting keeps that call, and hides no other',
  async ([method, name]) => {
    const dependency = writeDependency(`module.exports = (req, res) => fetch(process.env.UPSTREAM + '/slow?ms=600',
      { method: req.headers.method }).then(() => res.end());`);
    const program = `require('node:http').createServer(require('${dependency}')).listen(process.env.PORT, '127.0.0.1')`;
    const first = await serve(program);
    await first.leave('/wanted', { headers: { method } });
    await first.work();
    const [{ advice }] = await first.findings();
    expect(advice).toMatch(asPattern(ADVICE[name]));

    const host = await serve(program, {
      upstream: first.upstream,
      env: { POSTCANCEL_KEEP: /POSTCANCEL_KEEP='(.*?)'/.exec(advice)[1] },
    });
    await host.leave('/wanted', { headers: { method } });
    await host.leave('/wanted', { headers: { method: 'PUT' } });
    await host.leave('/other', { headers: { method } });
    await host.work(3);
    expect((await host.findings()).map(({ route, operation }) => `${operation} ${route}`).toSorted()).toEqual([
      `${method} /other`,
      'PUT /wanted',
    ]);
    expect(host.upstream.calls.map(({ aborted }) => aborted)).toEqual([false, false, false, false]);
  },
);

test("the README's route stops when its client leaves, and logs no 500", async () => {
  const { imports, body } = splitImports(scriptsOf('README.md')[0].code);
  const host = await serve(
    `${imports}import Fastify from 'fastify'; import OpenAI from 'openai';
    const app = Fastify({ logger: true }), db = { save() {} };
    const openai = new OpenAI({ apiKey: 'test', baseURL: process.env.UPSTREAM + '/v1' });
    ${body} app.listen({ port: process.env.PORT, host: '127.0.0.1' });`,
    { name: 'app.mjs', upstream: await slowModel() },
  );
  const request = { method: 'POST', headers: { 'content-type': 'text/plain' }, body: 'hi' };
  expect(await host.get('/chat', request)).toContain('hello');
  expect((await checkRoute(host, '/chat', request)).verdict).toBe('pass');
  await host.until(() => host.output.stdout.includes('"statusCode":499'));
  expect(host.output.stdout).not.toMatch(/"level":[45]0|"statusCode":500/);
});

test('the agent run: a disconnect stops the current step, and the next request resumes from the checkpoint', async () => {
  const upstream = await startUpstream({
    '': (call, res) => (call.path === '/research' ? call.released : Promise.resolve()).then(() => res.end(call.path)),
  });
  const folder = scratchFolder();
  const host = await serve(readFileSync(join(ROOT, 'examples/agent-run/server.mjs'), 'utf8'), {
    name: 'server.mjs',
    upstream,
    env: { MODEL_URL: upstream.url, CHECKPOINTS: folder },
  });
  await host.leave('/runs/42', { body: '{}', signs: 2 });
  await host.work();
  await host.until(() => upstream.calls[1].aborted);
  expect(existsSync(join(folder, 'run-42.json'))).toBe(true);
  upstream.release();
  expect(JSON.parse(await host.get('/runs/42', { method: 'POST' }))).toEqual({
    plan: '/plan',
    research: '/research',
    write: '/write',
  });
  expect(upstream.calls.map(({ path }) => path)).toEqual(['/plan', '/research', '/research', '/write']);
  expect(await host.metric(ORPHANS)).toBe(0);
});
