import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scriptsOf, splitImports } from '../support/docs.mjs';
import { ORPHANS, serve } from '../support/host.mjs';
import { built, ROOT } from '../support/paths.mjs';
import { scratchFolder } from '../support/processes.mjs';
import { sharedPostgres, sharedRedis } from '../support/servers.mjs';
import { startUpstream } from '../support/upstream.mjs';
import { LEAKS } from './leaks.mjs';

const { check } = built('testing');
const [postgres, redis] = [sharedPostgres(), sharedRedis()];

// These check verdicts and not speed, so a busy machine gets more room than the default 50 ms.
const ROOM_MS = 200;
const ANSWER = {
  choices: [{ index: 0, message: { role: 'assistant', content: 'hello' }, finish_reason: 'stop' }],
  output: [],
};

const slowModel = () =>
  startUpstream({
    '^/v1/': (_, res) =>
      setTimeout(() => res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(ANSWER)), 900),
  });

const checkRoute = (host, path, options) =>
  check({ url: host.url + path, agent: host.agentUrl, maxWorkMs: ROOM_MS, waitMs: 1500, ...options });

const mends = scriptsOf('docs/mending.md').map((block, index, all) => ({
  ...block,
  place: all.slice(0, index).filter(({ heading }) => heading === block.heading).length,
}));

/** On `node:http`, where a rejection that the mend lets out would end the process. */
function service(code, { setup = '', given = '', leak, after = '', around = (inner) => inner }) {
  const { imports, body } = splitImports(code);
  const handler = (inner) =>
    `async (req, res) => { const scope = currentScope(); ${given}\n${around(inner)}\n${after}\nres.end(); }`;
  return `${imports}import { createServer } from 'node:http'; import { currentScope, keep, runScope } from 'postcancel';
    ${setup}
    const routes = { '/leaky': ${handler(leak)}, '/mended': ${handler(body)} };
    createServer((req, res) => routes[req.url](req, res)).listen(process.env.PORT, '127.0.0.1');`;
}

test('every leak here has its mend in the docs', () => {
  expect(mends.map(({ heading }) => heading)).toEqual(
    Object.entries(LEAKS).flatMap(([heading, leaks]) => leaks.map(() => heading)),
  );
});

test.for(mends)(
  '$heading $place: the leak shows before the mend, and the check passes after it',
  async (mend, context) => {
    const leak = LEAKS[mend.heading][mend.place];
    const folder = scratchFolder();
    if (leak.program) writeFileSync(join(folder, leak.program[0]), leak.program[1], { mode: 0o755 });
    const env = {
      POSTCANCEL_GRACE_MS: ROOM_MS,
      PATH: `${folder}:${process.env.PATH}`,
      DB: leak.database ? await postgres(context) : '',
      REDIS: leak.redis ? await redis(context) : '',
      ...leak.env,
    };
    const host = await serve(service(mend.code, leak), { name: 'app.mjs', env, upstream: await slowModel() });
    const healthy = () => fetch(`${host.url}/mended`).then((reply) => reply.arrayBuffer().then(() => reply.status));

    const listed = async () => Object.values(JSON.parse(await host.agent('/findings'))).flat();
    if (leak.provoke) await leak.provoke(host, '/leaky');
    else expect(await checkRoute(host, '/leaky')).toMatchObject({ verdict: 'fail' });
    if (leak.cause) await expect.poll(async () => (await listed()).map(({ cause }) => cause)).toContain(leak.cause);

    // The healthy client comes second, so that it is behind the one that leaves in whatever they share.
    const calls = host.upstream.calls.length;
    const checking = checkRoute(host, '/mended');
    if (leak.cause === 'shared') await host.until(() => host.upstream.calls.length > calls);
    const [after, status] = await Promise.all([checking, healthy()]);
    expect([after.verdict, status], after.reason).toEqual(['pass', 200]);
    expect([await healthy(), host.child.exitCode]).toEqual([200, null]);
    expect((await listed()).filter(({ route }) => route === '/mended')).toEqual([]);
  },
);

test("the README's route stops when its client leaves, and logs no 500", async () => {
  const { imports, body } = splitImports(scriptsOf('README.md')[0].code);
  const host = await serve(
    `${imports}import Fastify from 'fastify'; import OpenAI from 'openai';
    const app = Fastify({ logger: true }), db = { save() {} };
    const openai = new OpenAI({ apiKey: 'test', baseURL: process.env.UPSTREAM + '/v1' });
    ${body} app.listen({ port: process.env.PORT, host: '127.0.0.1' });`,
    { name: 'app.mjs', upstream: await slowModel(), env: { POSTCANCEL_GRACE_MS: ROOM_MS } },
  );
  const request = { method: 'POST', headers: { 'content-type': 'text/plain' }, body: 'hi' };
  expect(await host.get('/chat', request)).toContain('hello');
  expect((await checkRoute(host, '/chat', request)).verdict).toBe('pass');
  await host.until(() => host.output.stdout.includes('"statusCode":499'));
  expect(host.output.stdout).not.toMatch(/"level":[45]0|"statusCode":500/);
});

test('the agent run: a hang-up stops the current step, and the next request resumes from the checkpoint', async () => {
  const upstream = await startUpstream({
    '': (call, res) => (call.path === '/research' ? call.released : Promise.resolve()).then(() => res.end(call.path)),
  });
  const folder = scratchFolder();
  const host = await serve(readFileSync(join(ROOT, 'examples/agent-run/server.mjs'), 'utf8'), {
    name: 'server.mjs',
    upstream,
    env: { MODEL_URL: upstream.url, CHECKPOINTS: folder, POSTCANCEL_GRACE_MS: ROOM_MS },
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
