import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runNode } from '../support/host.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePort, scratchFolder } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const CLI = join(ROOT, 'dist/cli/main.js');
const SERVICE = 'test/support/witnessed-service.cjs';
const FIXED = { FIXED: 1 };
const SLOW = { timeout: 120_000 };

function model(_call, res) {
  const [start, rest] = streamOf(FORMATS.chat, Array(50).fill('word '), 5, { input: 20 });
  res.writeHead(200, { 'content-type': FORMATS.chat.type }).write(start);
  setTimeout(() => res.end(rest), 900);
}

async function check(path, flags = [], env = {}) {
  const [upstream, port] = [await startUpstream({ completions: model }), await freePort()];
  const args = ['check', `127.0.0.1:${port}${path}`, '-s', ...flags];
  const settings = { PORT: port, UPSTREAM: upstream.url, GITHUB_ACTIONS: '', ...env };
  const command = [process.env.TEST_NODE ?? process.execPath, SERVICE];
  const ended = await runNode([CLI, ...args, '--', ...command], { cwd: ROOT, env: settings }).done;
  return { ...ended, target: new URL(upstream.url).host };
}

const twins = (path, flags, env) => Promise.all([check(path, flags, env), check(path, flags, { ...env, ...FIXED })]);

describe('the whole process', SLOW, () => {
  test("a boot loop's call fails with its target and line, and a poller or a late one-off does not", async () => {
    const actions = { GITHUB_ACTIONS: 'true', GITHUB_WORKSPACE: ROOT };
    const [leaky, fixed] = await twins('/loop', ['--json'], { NOISY: 1, ...actions });
    expect([leaky.code, fixed.code], leaky.stdout + fixed.stdout).toEqual([1, 0]);
    expect(JSON.parse(leaky.stdout).leads).toMatchObject([
      { kind: 'http', target: leaky.target, site: expect.stringContaining('witnessed-service.cjs:') },
    ]);
    expect(leaky.stderr).toMatch(new RegExp(`^::error file=${SERVICE},line=\\d+,col=\\d+,title=postcancel::\\d+ call`));
    expect(fixed.stderr).toBe('');
  });

  test('says so if a probe is off', async () => {
    const { stdout } = await check('/loop', ['--idle', '200'], { POSTCANCEL_DISABLE: 'fetch' });
    expect(stdout).toContain('Not judged. What the fetch probe sees');
  });

  test('POSTCANCEL_KEEP applies to it', async () => {
    expect(await check('/loop', [], { POSTCANCEL_KEEP: '127.0.0.1*' })).toMatchObject({ code: 0 });
  });

  test.for([
    ['/main', {}, 'the main thread'],
    ['/thread', { THREAD: 1 }, 'other threads'],
    ['/child', { CHILD: 1 }, 'node witnessed-service.cjs'],
  ])('the CPU of %s fails, and is named', async ([path, env, name]) => {
    const [leaky, fixed] = await twins(path, [], env);
    expect(leaky.stdout).toMatch(new RegExp(`^FAIL Work outside the request[^]*CPU in ${name}: `));
    expect(fixed.stdout).toMatch(/^PASS/);
  });
});

describe('--control', SLOW, () => {
  test.for([
    ['/slot', 'after the disconnects got status 429'],
    ['/cache', 'after the disconnects got a cut body'],
  ])('fails %s, and passes its twin', async ([path, harm]) => {
    const [leaky, fixed] = await twins(path, ['--control', '--idle', '200']);
    expect(leaky).toMatchObject({ code: 1, stdout: expect.stringContaining(harm) });
    expect(fixed).toMatchObject({ code: 0, stdout: expect.stringContaining('was served as usual') });
  });
});

describe('--try-stop', SLOW, () => {
  const flags = ['--try-stop', '--idle', '200'];

  test('names a write that the stop loses, and gives the figures of one that loses none', async () => {
    const [risky, safe] = await twins('/saves', flags, { SAVED: join(scratchFolder(), 'chats.txt') });
    expect(risky).toMatchObject({ code: 1, stdout: expect.stringMatching(/A write is lost: file \w+ chats.txt/) });
    expect(safe.stdout).toMatch(
      /passed its rehearsal:\n +POSTCANCEL_STOP='?\/saves'?\n.* of work and about \$0\.\d+ without it, \d+ ms of work and \$0 with it/,
    );
    expect(safe.code).toBe(0);
  });

  test('takes a file that is saved under a temporary name, and a path with an id, for the same writes', async () => {
    const [risky, safe] = await twins('/renames', flags, { SAVED: join(scratchFolder(), 'chat.json') });
    expect(risky.stdout).toMatch(/A write is lost: http PUT[^]*A write is lost: file rename chat.json/);
    expect(safe, safe.stdout).toMatchObject({ code: 0 });
  });

  test('fails a stop that is remembered as the answer', async () => {
    const [risky, safe] = await twins('/remembers', flags);
    expect(risky).toMatchObject({ code: 1, stdout: expect.stringContaining('after the disconnects got status 500') });
    expect(safe.code).toBe(0);
  });

  test('is what a failed check offers, with the setting', async () => {
    expect((await check('/remembers')).stdout).toMatch(/--try-stop:\n +POSTCANCEL_STOP='?\/remembers'?\n/);
  });
});

test('--setup gives the request its session, and one that fails exits 2', async () => {
  const withSetup = (command) => check('/loop', ['--idle', '200', '--setup', command], { ...FIXED, SESSION: 'a7' });
  expect(
    await Promise.all([withSetup('echo "Session: $SESSION"'), withSetup('true'), withSetup('exit 3')]),
  ).toMatchObject([
    { code: 0 },
    { code: 2, stdout: expect.stringContaining('answered 401') },
    { code: 2, stdout: expect.stringContaining('The --setup command ended with exit code 3.') },
  ]);
});

test.for([
  [['127.0.0.1:1', '--try-stop'], 'needs a command'],
  [['127.0.0.1:1', '--idle', '2s'], 'needs a command'],
  [['ws://127.0.0.1:1', '--control'], 'WebSocket'],
])('%j exits 2 and names the cause', async ([args, cause]) => {
  expect(await runNode([CLI, 'check', ...args]).done).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(cause),
  });
});
