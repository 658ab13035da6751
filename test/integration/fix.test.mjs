// `postcancel fix` and `check --config`, as a user runs them.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runNode, writeProgram } from '../support/host.mjs';
import { NODE, ROOT } from '../support/paths.mjs';
import { freePort, needs, scratchFolder, until } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const service = (body, { type = '' } = {}) => `import { createServer } from 'node:http';

const slow${type} = process.env.UPSTREAM + '/slow?ms=700';
createServer(async (req, res) => {
  ${body}
  res.end('done');
}).listen(Number(process.env.PORT), '127.0.0.1');
`;

async function project(source, name = 'app.mjs', file = writeProgram(source, { name })) {
  const [upstream, port, cwd] = [await startUpstream(), await freePort(), dirname(file)];
  const url = `http://127.0.0.1:${port}`;
  const cli = (...args) =>
    runNode([join(ROOT, 'dist/cli/main.js'), ...args], { cwd, env: { PORT: port, UPSTREAM: upstream.url } });
  const fix = (flags, command = [NODE, name]) =>
    cli('fix', `${url}/chat`, '-s', '--idle', '100', '--after', '200', ...flags, '--', ...command);
  return { file, cwd, url, upstream, cli, fix, read: () => readFileSync(file, 'utf8') };
}

describe('fix', () => {
  const LEAK = 'await fetch(slow);';

  test('prints a diff that git applies, lists what it cannot fix, and changes nothing', async (context) => {
    const source = service(`${LEAK}\n  await fetch(slow, { method: 'PUT' });`);
    const { fix, read, cwd } = await project(source);
    const { code, stdout } = await fix([]).done;
    expect([code, read()]).toEqual([1, source]);
    expect(stdout).toMatch(/To fix by hand:\n {2}app\.mjs:6:9 .*\n.*may change something.*\n.*keep\(\)/);
    execFileSync(needs(context, 'git'), ['apply'], {
      cwd,
      input: stdout,
      env: { GIT_CEILING_DIRECTORIES: dirname(cwd) },
    });
    expect(read()).toContain('await fetch(slow, { signal: currentSignal() });');
  });

  test('finds the leak that the first one hid, through a source map, and proves both changes', async () => {
    const source = service(
      `try {\n  await fetch(slow).catch(() => fetch(slow));\n  } finally {\n  await fetch(process.env.UPSTREAM, { method: 'PUT' });\n  }`,
      { type: ': string' },
    );
    const { fix, read } = await project(source, 'app.mts');
    const { code, stdout } = await fix(['--write'], [NODE, '--import', 'tsx', 'app.mts']).done;
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^FIXED The signal now reaches 2 calls/)]);
    expect(read()).toContain(
      'await fetch(slow, { signal: currentSignal() }).catch(() => fetch(slow, { signal: currentSignal() }));',
    );
  });

  test.for([
    [
      'loses a write',
      service(`${LEAK}\n  await fetch(process.env.UPSTREAM + '/credits', { method: 'PUT' });`),
      /A write is lost: http PUT[^]*`finally`/,
    ],
    [
      'would write from half an answer',
      service(
        `await fetch(slow).catch(() => {});\n  await fetch(process.env.UPSTREAM + '/history', { method: 'PUT' });`,
      ),
      /A write is at risk: http PUT/,
    ],
    [
      'hurts a client that stays',
      `let flight;\n${service('await (flight ??= fetch(slow)).catch(() => res.writeHead(500));')}`,
      /status 500/,
    ],
  ])('puts the file back if the change %s', async ([, text, said]) => {
    const source = `\uFEFF${text.replaceAll('\n', '\r\n')}`;
    const { fix, read } = await project(source);
    expect(await fix(['--write']).done).toMatchObject({ code: 1, stdout: expect.stringMatching(said) });
    expect(read()).toBe(source);
  });

  test('puts the file back if it is interrupted', async () => {
    const { fix, read } = await project(service(LEAK));
    const running = fix(['--write']);
    await until(() => read().includes('currentSignal'), 'the change', 60_000);
    running.child.kill('SIGINT');
    expect([(await running.done).code, read()]).toEqual([130, service(LEAK)]);
  });

  test('says what to install where there is no TypeScript', async () => {
    const file = join(scratchFolder(), 'app.mjs');
    writeFileSync(file, service(LEAK));
    const { fix } = await project('', 'app.mjs', file);
    expect(await fix([]).done).toMatchObject({
      code: 2,
      stdout: expect.stringContaining('npm install --save-dev typescript'),
    });
  });
});

describe('check --config', () => {
  test('starts the service once, and fails only on a leak that is not in the baseline, though lines move', async () => {
    const source = service(
      "if (req.url === '/old') await fetch(slow);\n  else await fetch(slow, { signal: currentSignal() }); // new",
    );
    const { cli, file, cwd, url, read } = await project(`import { currentSignal } from 'postcancel';\n${source}`);
    const settings = JSON.stringify({ command: [NODE, 'app.mjs'], url, idleMs: 100, after: 200 }).slice(1, -1);
    const config = `{\n  ${settings}, // ours\n  "requests": [{ "url": "/old" }, { "url": "/new", "body": { "a": 1 } }],\n}\n`;
    writeFileSync(join(cwd, 'routes.json'), config);
    const check = (...flags) => cli('check', '--config', 'routes.json', '-s', ...flags).done;

    expect(await check('--write-baseline')).toMatchObject({ code: 0, stdout: 'The baseline now has 1 known leak.\n' });
    expect(readFileSync(join(cwd, 'routes.json'), 'utf8')).toMatch(
      /\/\/ ours[^]*"request": "GET \/old",\s+"kind": "http",\s+"place": "app.mjs"/,
    );
    writeFileSync(file, `// Every line moves.\n${read().replace(', { signal: currentSignal() }', '')}`);
    const { code, stdout } = await check();
    expect(stdout).toMatch(
      /KNOWN +GET \/old\nFAIL +POST \/new\n +New: http in app\.mjs: else await fetch[^]*with 1 start of/,
    );
    expect(code).toBe(1);
  });

  test.for([
    [
      '{\n  "requests": [{ "url": "http://a/", "aftr": 5 }]\n}',
      'f.json:2:38: requests[0].aftr is not a setting. Did you mean after?',
    ],
    [
      '{ "requests": [{ "url": "http://a/", "after": "5" }] }',
      'f.json:1:47: requests[0].after must be a number or a list.',
    ],
    ['{ "requests": [{ "url": "/a" }] }', 'f.json:1:16: This request has only a path, so the file needs a "url".'],
    ['{ "requests": [{ "url": "http://a/${NOT_SET}" }] }', 'f.json:1:16: The environment variable NOT_SET is not set.'],
    ['{ "requests": [{ "url": "http://a/" } { } ] }', 'f.json:1:39: A comma or ] is expected here, and { follows.'],
    [
      '{ "requests": [{ "url": "http://a/" }, { "url": "http://a/" }] }',
      'f.json:1:40: Two requests are called "GET /". Give one a "name".',
    ],
    ['', 'f.json:1:1: A JSON value is expected here, and the file ends.'],
  ])('names the place of a mistake: %s', async ([text, message]) => {
    const { cli } = await project(text, 'f.json');
    expect(await cli('check', '--config', 'f.json').done).toMatchObject({
      code: 2,
      stderr: `postcancel: ${message}\n`,
    });
  });
});
