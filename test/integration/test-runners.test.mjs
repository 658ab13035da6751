import { cpSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scriptsOf } from '../support/docs.mjs';
import { PRELOAD, runNode, writeProgram } from '../support/host.mjs';
import { LIBRARIES, ROOT } from '../support/paths.mjs';
import { startUpstream } from '../support/upstream.mjs';

const JEST = join(LIBRARIES, 'node_modules/jest/bin/jest.js');
const VITEST = join(ROOT, 'node_modules/vitest/vitest.mjs');

// Fastify 4, because before Node 24.9 Jest cannot load the ES modules that Fastify 5's `inject` needs.
const TESTS = `const { currentScope, runScope } = require('postcancel');
const answer = () => currentScope().spawn('step', async () => 'done');
test('inject', async () => expect((await require('../../old/node_modules/fastify')().get('/', answer).inject('/')).body).toBe('done'));
test('supertest', async () => {
  const app = require('express')().get('/', async (_, res) => res.send(await answer()));
  expect((await require('supertest')(app).get('/')).text).toBe('done');
});
test('a task that outlives its file', () => {
  const body = JSON.stringify({ model: 'gpt-4.1', messages: [] });
  const late = () => fetch(process.env.UPSTREAM + '/v1/chat/completions?ms=300', { method: 'POST', body }).then((reply) => reply.text());
  runScope('late', (scope) => scope.spawn('call', late), { timeoutMs: 1 }).catch(() => {});
});`;

/** A project with two test files, and the package installed as a copy, which a runner treats as a dependency. */
async function run(args, config = {}) {
  const cwd = dirname(writeProgram('{}', { name: 'package.json' }));
  for (const part of ['dist', 'package.json'])
    cpSync(join(ROOT, part), join(cwd, 'node_modules/postcancel', part), { recursive: true });
  for (const name of ['a.test.js', 'b.test.js']) writeFileSync(join(cwd, name), TESTS);
  for (const [name, source] of Object.entries(config)) writeFileSync(join(cwd, name), source);
  const env = { UPSTREAM: (await startUpstream()).url, POSTCANCEL_PORT: 'off', NO_COLOR: 1 };
  const { code, stdout, stderr } = await runNode(args, { cwd, env }).done;
  const output = stdout + stderr;
  expect([code, /Tests:? +(.*)/.exec(output)?.[1]], output).toEqual([0, expect.stringMatching(/^6 passed/)]);
  expect(output).not.toMatch(/torn down|"level":50/);
}

const fromDocs = (start) => scriptsOf('docs/testing.md').find(({ code }) => code.startsWith(start)).code;

test.for([
  ['under the preload', [...PRELOAD, JEST, '-i']],
  ['under the preload, in workers', [...PRELOAD, JEST, '--maxWorkers=2', '--no-cache']],
  ['with the agent as a setup file', [JEST, '--setupFiles', 'postcancel/register', '-i']],
])("an app's own tests pass in Jest %s", ([, args]) => run(args));

test("they pass in Jest with the docs' settings", () => run([JEST], { 'jest.config.cjs': fromDocs('// jest.config') }));

test.for(['forks', 'threads'])("they pass in vitest's %s with the docs' settings", (pool) =>
  run([VITEST, 'run', '--globals', `--pool=${pool}`], { 'vitest.config.cjs': fromDocs('// vitest.config') }),
);
