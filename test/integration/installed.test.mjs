import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, REQUESTS, runNode, serve } from '../support/host.mjs';
import { pack, projectWith, withoutNpmVariables } from '../support/install.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { LIBRARIES, library, ROOT } from '../support/paths.mjs';
import { accepts, freePort, needs, runHeavy, scratchFolder, start, until } from '../support/processes.mjs';
import { certificate } from '../support/tls.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

const endings = [];
const afterFile = (end) => endings.push(end);
let tarball;
let project;

beforeAll(async () => {
  tarball = await pack(afterFile);
  project = await projectWith(tarball, afterFile);
  cpSync(join(ROOT, 'test/support/checked-service.cjs'), join(project.folder, 'service.cjs'));
}, 300_000);

afterAll(async () => {
  for (const end of endings.toReversed()) await end();
});

const BODY = `createServer(async (_, res) => {
  await currentScope().spawn('search', () => fetch(process.env.UPSTREAM + '/hold'));
  res.end();
}).listen(process.env.PORT, '127.0.0.1');`;
const CJS = `const { createServer } = require('node:http'); const { currentScope } = require('postcancel');\n${BODY}`;
const ESM = `import { createServer } from 'node:http'; import { currentScope } from 'postcancel';\n${BODY}`;

async function expectOneOrphan(options) {
  const host = await serve(null, { cwd: project.folder, ...options });
  await host.leave();
  expect(await host.workOnceReleased()).toBeGreaterThan(50);
  expect([await host.metric(REQUESTS), await host.metric(ORPHANS)]).toEqual([1, 1]);
  expect(await host.agent('/page.js')).toContain('uPlot');
  await expect.poll(() => host.logs.map(({ orphans }) => orphans)).toEqual([1]);
  return host;
}

describe('the package', () => {
  test('passes publint and arethetypeswrong, and ships its licence and dashboards', async () => {
    const bin = (name) => join(ROOT, 'node_modules/.bin', name);
    expect(await runHeavy(bin('publint'), ['run', tarball, '--strict'])).toMatchObject({ code: 0 });
    expect(await runHeavy(bin('attw'), [tarball])).toMatchObject({ code: 0 });
    for (const file of ['LICENSE', 'dashboards/overview.json', 'dashboards/alerts.yml'])
      expect(existsSync(join(project.folder, 'node_modules/postcancel', file))).toBe(true);
  });

  test('has types that a strict project compiles against', async () => {
    project.write(
      'typed/app.mts',
      `import express from 'express'; import Fastify from 'fastify'; import { Registry } from 'prom-client';
      import { ExecutionScope, currentScope, instrumentScope, keep, runScope } from 'postcancel';
      import { expressCancelHandler, expressScope } from 'postcancel/express'; import { fastifyScope } from 'postcancel/fastify';
      import { registerMetrics } from 'postcancel/prometheus'; import { createRelay } from 'postcancel/redis'; import { check } from 'postcancel/testing';
      import { Redis } from 'ioredis'; import { createClient } from 'redis';
      await using scope: ExecutionScope = new ExecutionScope('job', { timeoutMs: 1 });
      const numbers: number[] = [await scope.spawn('a', async (signal) => Number(signal.aborted)), await runScope('b', () => 1), await keep('c', async () => 2), (await check({ url: '' })).exitCode];
      // @ts-expect-error
      const wrong: string = await currentScope().spawn('d', () => numbers);
      instrumentScope(class { spawn(_name: string, fn: () => void) { fn(); } cancel() {} });
      Fastify().register(fastifyScope).get('/', (request) => request.scope.name);
      express().use(expressScope()).get('/', (req) => req.scope.cancel(wrong)).use(expressCancelHandler());
      registerMetrics(new Registry());
      for (const relay of [createRelay(new Redis()), createRelay(createClient())]) numbers.push(await relay.join(relay.token(), 'e', () => 3));`,
    );
    const paths = {
      fastify: [`${ROOT}/node_modules/fastify/fastify.d.ts`],
      ioredis: [`${LIBRARIES}/node_modules/ioredis/built/index.d.ts`],
      redis: [`${LIBRARIES}/node_modules/redis/dist/index.d.ts`],
      express: [`${ROOT}/node_modules/@types/express/index.d.ts`],
    };
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: 'nodenext',
      target: 'esnext',
      typeRoots: [`${ROOT}/node_modules/@types`],
      types: ['node'],
      paths,
    };
    const config = project.write('typed/tsconfig.json', JSON.stringify({ compilerOptions }));
    const { stdout } = await runHeavy(join(ROOT, 'node_modules/.bin/tsc'), ['-p', config]);
    // The libraries' own declarations are not ours to judge.
    expect(
      stdout.split('\n').filter((line) => /^\S*(typed|node_modules\/postcancel)\/\S*\(\d|^error/.test(line)),
    ).toEqual([]);
  });

  describe.for([
    ['CommonJS', 'app.cjs', CJS],
    ['an ES module', 'app.mjs', ESM],
  ])('in %s', ([, name, source]) => {
    test.for([
      ['--require', { args: PRELOAD }],
      ['--import', { args: ['--import', 'postcancel/register'] }],
      ['NODE_OPTIONS', { args: [], env: { NODE_OPTIONS: '--require postcancel/register' } }],
      [
        'all three at once',
        {
          args: [...PRELOAD, '--import', 'postcancel/register'],
          env: { NODE_OPTIONS: '--require postcancel/register' },
        },
      ],
    ])('works by %s', async ([, options]) => {
      const host = await expectOneOrphan({ file: project.write(name, source), ...options });
      expect((await host.findings())[0].site).toContain(`${name}:3:`);
    });
  });

  test('counts once as two copies', () =>
    expectOneOrphan({
      file: project.write('app.cjs', CJS),
      args: ['--require', join(ROOT, 'dist/register.js'), ...PRELOAD],
    }));

  test.for([
    ['beside the preload', '', PRELOAD],
    ['with the agent inside', "import 'postcancel/register';", []],
  ])('works in an esbuild bundle, %s', async ([, first, args]) => {
    const outfile = join(project.folder, 'out/bundle.cjs');
    const { warnings } = buildSync({
      entryPoints: [project.write('entry.mjs', first + ESM)],
      outfile,
      bundle: true,
      platform: 'node',
      sourcemap: true,
    });
    expect(warnings).toEqual([]);
    const host = await expectOneOrphan({ file: outfile, args });
    expect((await host.findings())[0].site).toContain('entry.mjs:3:');
  });

  const IMPORTS = ['', '/express', '/fastify', '/nest', '/prometheus', '/redis'].map(
    (entry) => `export * from 'postcancel${entry}';`,
  );
  const FIXED = `import { createServer } from 'node:http'; import { currentSignal } from 'postcancel'; ${IMPORTS.join('')}
    createServer(() => fetch(process.env.UPSTREAM + '/hold', { signal: currentSignal() })).listen(process.env.PORT, '127.0.0.1');`;
  const BUNDLERS = {
    'esbuild, as an ES module': (entry, outfile) =>
      buildSync({ entryPoints: [entry], outfile, bundle: true, platform: 'node', format: 'esm' }),
    async Vite(entry, outfile) {
      const output = { entryFileNames: basename(outfile) };
      const options = { ssr: entry, outDir: dirname(outfile), rollupOptions: { output } };
      await (
        await import('vite')
      ).build({
        root: project.folder,
        configFile: false,
        logLevel: 'error',
        ssr: { noExternal: true },
        build: options,
      });
    },
    async webpack(entry, outfile) {
      const output = { path: dirname(outfile), filename: basename(outfile), module: true, chunkFormat: 'module' };
      const { webpack } = library('next/dist/compiled/webpack/webpack');
      const stats = await promisify(webpack)({
        mode: 'none',
        target: 'node20',
        entry,
        output,
        experiments: { outputModule: true },
      });
      expect(stats.toJson({ all: false, errors: true }).errors).toEqual([]);
    },
  };

  test.for(Object.keys(BUNDLERS))(
    "every entry point builds under %s, and has the preloaded agent's scopes",
    async (name) => {
      const outfile = join(scratchFolder(), 'bundle.mjs');
      await BUNDLERS[name](project.write('fixed.mjs', FIXED), outfile);
      const host = await serve(null, { file: outfile, cwd: project.folder });
      await host.leave();
      await host.until(() => host.upstream.calls[0].aborted);
      await host.expectNoWaste();
    },
  );

  test("installs cleanly beside OpenTelemetry's SDK 3, and exports through it", { timeout: 300_000 }, async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'package.json'), '{"name":"host","version":"1.0.0"}');
    const flags = ['--strict-peer-deps', '--no-audit', '--no-fund', '--prefer-offline'];
    for (const args of [
      ['install', '@opentelemetry/api@1.10', '@opentelemetry/sdk-node@0.302', tarball, ...flags],
      ['ls', '--all'],
      ['sbom', '--sbom-format', 'cyclonedx'],
    ])
      expect((await runHeavy('npm', args, { cwd, env: withoutNpmVariables() })).code, args[0]).toBe(0);
    writeFileSync(join(cwd, 'app.cjs'), CJS);
    const upstream = await startUpstream();
    const env = { ...otelEnv(upstream), OTEL_METRICS_EXPORTER: 'otlp', OTEL_METRIC_EXPORT_INTERVAL: 200 };
    const node = join(ROOT, 'test/nodes/node_modules/node24/bin/node');
    const host = await serve(null, { file: join(cwd, 'app.cjs'), cwd, upstream, env, node });
    const request = await host.started(() => get(host.url).on('error', () => {}), 1);
    await host.until(() => upstream.calls.some(({ path }) => path === '/hold'));
    request.destroy();
    await host.workOnceReleased();
    await expect.poll(() => spansAt(upstream).map(({ name }) => name)).toContain('post-cancel');
    await host.until(() =>
      upstream.calls.some(({ path, body }) => path === '/v1/metrics' && body.includes('orphaned_tasks')),
    );
    expect(await host.metric('post_cancel_agent_errors_total')).toBe(0);
  });

  test('installs with pnpm, with no unmet peer', { timeout: 300_000 }, async () => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'package.json'), '{"private":true}');
    const pnpm = join(LIBRARIES, 'node_modules/pnpm/bin/pnpm.cjs');
    const args = [pnpm, 'add', tarball, '--strict-peer-dependencies', '--ignore-scripts', '--prefer-offline'];
    const { code, stdout } = await runHeavy(process.execPath, [...args, '--config.update-notifier=false'], { cwd });
    expect([code, /unmet peer/.test(stdout)], stdout).toEqual([0, false]);
    writeFileSync(join(cwd, 'app.cjs'), CJS);
    await expectOneOrphan({ file: join(cwd, 'app.cjs'), cwd });
  });
});

const cli = (args, env) =>
  runNode([join(project.folder, 'node_modules/.bin/postcancel'), ...args], { cwd: project.folder, env });
const isAlive = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));

describe('postcancel check', () => {
  async function begin(path, flags = [], { env, command = ['node', 'service.cjs'], scheme = 'http', upstream } = {}) {
    upstream ??= await startUpstream();
    const port = await freePort();
    const settings = {
      PORT: port,
      UPSTREAM: upstream.url,
      POSTCANCEL_QUIET_MS: 500,
      npm_config_update_notifier: false,
      ...env,
    };
    return {
      ...cli(['check', `${scheme}://127.0.0.1:${port}${path}`, '--idle', '400', ...flags, '--', ...command], settings),
      port,
      upstream,
    };
  }

  async function check(...args) {
    const { done, port, upstream } = await begin(...args);
    const result = await done;
    expect(await accepts(port)).toBe(false);
    return { ...result, upstream, json: args[1]?.includes('--json') && JSON.parse(result.stdout) };
  }

  test('fails a leaky route, with its line, advice, tokens and cost on a timeline, in plain text when piped', async () => {
    const [before, after] = streamOf(FORMATS.chat, Array(100).fill(' cat'), 40, { input: 9 });
    const upstream = await startUpstream({
      ''(_, res) {
        res.writeHead(200, { 'content-type': 'text/event-stream' }).write(before);
        setTimeout(() => res.end(after), 1500);
      },
    });
    const { code, stdout, stderr } = await check('/llm', ['--after', '800'], { upstream });
    expect(code).toBe(1);
    expect(stdout).toMatch(
      /^FAIL Over budget: .* 1 orphan[^]*llm gpt-4\.1 +-+\|#+ finished[^]*service\.cjs:\d+:\d+[^]*60 tokens, about \$0\.00048[^]*No signal was passed/,
    );
    expect(stdout + stderr).toMatch(/^[\n -~]*$/);
    expect(stderr).toContain('Starting the service');
  });

  test.for([[['npm', 'start']], [['node', join(LIBRARIES, 'node_modules/tsx/dist/cli.mjs'), 'service.cjs']]])(
    'passes a clean route started by %j',
    async ([command]) => {
      expect(await check('/clean', [], { command })).toMatchObject({ code: 0, stdout: expect.stringMatching(/^PASS/) });
    },
  );

  test('holds each budget on its own', async () => {
    const codes = [];
    for (const flags of [
      ['--max-work-ms', '5s', '--max-orphans', '1'],
      ['--max-work-ms', '5s'],
      ['--max-orphans', '1'],
    ])
      codes.push((await check('/leaky', flags)).code);
    expect(codes).toEqual([0, 1, 1]);
  });

  test('sends what curl would', async () => {
    project.write('body.json', '\uFEFF{\r\n"a": 1\r\n}\r\n');
    const flags = [
      '-X',
      'PUT',
      '-H',
      'Content-Type: application/json',
      '-HX-Two: a',
      '-d',
      '@body.json',
      '-u',
      'ann:pw',
      '-b',
      'c=1',
      '-sN',
    ];
    const { code, stderr, upstream } = await check('/echo', flags);
    expect([code, stderr]).toEqual([0, '']);
    const headers = {
      'content-type': 'application/json',
      'x-two': 'a',
      authorization: `Basic ${btoa('ann:pw')}`,
      cookie: 'c=1',
    };
    expect(JSON.parse(upstream.calls[0].body)).toMatchObject(['PUT', headers, '{"a": 1}']);
  });

  test.for([
    ['after the first byte', '/streams', ['--first-byte'], {}, 'http1'],
    ['mid-upload', '/upload', ['--mid-upload', '-d', 'a whole body'], {}, 'http1'],
    ['by reset', '/leaky', ['--reset'], {}, 'http1'],
    ['over HTTP/2', '/leaky', ['--http2'], { env: { HTTP2: 1 } }, 'http2'],
    [
      'over HTTP/2, mid-upload',
      '/upload',
      ['--http2', '--mid-upload', '-d', 'a whole body'],
      { env: { HTTP2: 1 } },
      'http2',
    ],
    ['over HTTP/2, by reset', '/leaky', ['--http2-prior-knowledge', '--reset'], { env: { HTTP2: 1 } }, 'http2'],
    [
      'from a WebSocket',
      '/live',
      ['-d', '/leaky'],
      { scheme: 'ws', env: { WS: join(LIBRARIES, 'node_modules/ws') } },
      'websocket',
    ],
  ])('leaves %s', async ([, path, flags, options, protocol]) => {
    expect((await check(path, [...flags, '--json'], options)).json).toMatchObject({
      exitCode: 1,
      orphans: 1,
      trials: [{ timeline: { protocol, reason: 'client-gone' } }],
    });
  });

  test('leaves over TLS, and trusts an unknown certificate only with -k', async (context) => {
    const options = { scheme: 'https', env: { TLS: JSON.stringify(certificate(context)) } };
    expect(await check('/leaky', [], options)).toMatchObject({ code: 2, stdout: expect.stringMatching(/self.signed/) });
    for (const flags of [
      ['-k', '--reset'],
      ['-k', '--http2'],
    ])
      expect((await check('/leaky', flags, options)).code).toBe(1);
  });

  test('leaves many at once', async () => {
    const { json } = await check('/leaky', ['--clients', '20', '--after', '500', '--json']);
    expect(json.trials.map(({ orphans }) => orphans)).toEqual(Array(20).fill(1));
  });

  test('finds by a sweep the leak that only one phase has', async () => {
    const { code, stdout } = await check('/phases', ['--after', '200,750,1700']);
    expect([code, stdout.match(/ms {2}\w+|s {2}\w+/g).map((line) => line.slice(-4))]).toEqual([
      1,
      ['PASS', 'FAIL', 'PASS'],
    ]);
  });

  test('gives a leak that never ends its verdict long before the watch limit', async () => {
    expect((await check('/heartbeat', ['--wait', '500', '--json'])).json).toMatchObject({
      exitCode: 1,
      orphans: 1,
      trials: [{ timeline: { closed: false } }],
    });
  });

  test.for([
    ['the response finished first', '/quick', [], {}, /status 200\) finished before the disconnect/],
    [
      'the service did not start',
      '/',
      [],
      { command: ['node', '-e', 'throw new Error("no database")'] },
      /did not start.*exit code 1[^]*no database/,
    ],
    ['the request was refused', '/refuses', [], {}, /answered 400 Bad Request: \{"error": "model is required"\}/],
    ['a variable is given as the command', '/', [], { command: ['PORT=1', 'node'] }, /PORT=\.\.\. sets a variable/],
    ['the command is in quotes', '/', [], { command: ['node service.cjs'] }, /Leave out the quotes/],
    ['the command does not exist', '/', [], { command: ['no-such-command'] }, /no such command/],
    ['the service never listens', '/', ['--start-timeout', '300'], { command: ['sleep', '600'] }, /nothing listened/],
    [
      'the agent did not load',
      '/leaky',
      [],
      { command: ['env', 'NODE_OPTIONS=', 'node', 'service.cjs'] },
      /agent did not load/,
    ],
    ['the route is ignored', '/leaky', [], { env: { POSTCANCEL_IGNORE: '/leaky' } }, /saw no disconnect/],
    ['a timer is still waiting', '/asleep', ['-m', '1'], {}, /timer is still pending/],
    ['the disconnect crashed the service', '/crashes', [], {}, /stopped answering.*exit code 9/],
  ])('cannot judge when %s', async ([, path, flags, options, message]) => {
    expect(await check(path, flags, options)).toMatchObject({
      code: 2,
      stdout: expect.stringMatching(new RegExp(`^UNJUDGED .*${message.source}`)),
    });
  });

  test.for(['at its end', 'on Ctrl-C'])('ends the whole process tree %s', async (when) => {
    const file = join(project.folder, `pids ${when}.json`);
    const { child, done, upstream } = await begin('/clean', ['--after', when === 'on Ctrl-C' ? '1m' : '100'], {
      command: ['npm', 'start'],
      env: { STUBBORN: file },
    });
    if (when === 'on Ctrl-C') await until(() => upstream.calls.length > 0).then(() => child.kill('SIGINT'));
    expect((await done).code).toBe(when === 'on Ctrl-C' ? 130 : 0);
    expect(JSON.parse(readFileSync(file, 'utf8')).filter((pid) => isAlive(pid))).toEqual([]);
  });

  test.for([
    ['one process', ''],
    [
      'a cluster',
      "const cluster = require('cluster'); if (cluster.isPrimary) return [cluster.fork(), cluster.fork()];",
    ],
  ])('checks a running service, %s, undisturbed by its other traffic', async ([, first]) => {
    const host = await serve(null, {
      file: project.write('running.cjs', `${first} require('./service.cjs');`),
      cwd: project.folder,
    });
    const run = (path, ...more) => cli(['check', host.url + path, ...more], { POSTCANCEL_PORT: host.agentPort }).done;
    await host.leave('/leaky');
    const [clean, leaky] = await Promise.all([run('/clean'), run('/leaky', '--agent', host.agentUrl)]);
    expect([clean.code, leaky.code]).toEqual([0, 1]);
    expect(clean.stdout).toContain('Not judged. The whole process: that needs the command');
    expect(await run('/clean', '--agent', `127.0.0.1:${await freePort()}`)).toMatchObject({
      code: 2,
      stdout: expect.stringContaining('No agent answers'),
    });
    expect(await run('/clean', '--', 'node', 'service.cjs')).toMatchObject({
      code: 2,
      stdout: expect.stringContaining('already listens'),
    });
  });

  test('in a terminal shows progress and colour, unless NO_COLOR is set', async (context) => {
    const inTerminal = async (env) => {
      const [port, upstream] = [await freePort(), await startUpstream()];
      const line = `node_modules/.bin/postcancel check 127.0.0.1:${port}/leaky -- node service.cjs`;
      return (
        await start(needs(context, 'script', 'bsdutils'), ['-qec', line, '/dev/null'], {
          cwd: project.folder,
          env: { PATH: process.env.PATH, TERM: 'xterm', PORT: port, UPSTREAM: upstream.url, ...env },
        }).done
      ).stdout;
    };
    const [coloured, plain] = [await inTerminal({}), await inTerminal({ NO_COLOR: 1 })];
    expect([
      coloured.includes('\u001B[31mFAIL'),
      /\[3\dm/.test(plain),
      /⠋|⠙/.test(plain),
      plain.includes('FAIL'),
    ]).toEqual([true, false, true, true]);
  });

  test.for([
    [[], /Give a command/],
    [['chek'], /Did you mean check/],
    [['check'], /needs a URL/],
    [['check', 'ftp://x'], /not an http/],
    [['run'], /needs a command/],
    [['check', '127.0.0.1:1', '--afer', '1'], /--afer is not an option. Did you mean --after/],
    [['check', '127.0.0.1:1', '--after', 'soon'], /--after takes a time/],
    [['check', '127.0.0.1:1', '--after', '--json'], /--after needs a value/],
    [['check', '--json', '{"a":1}', '127.0.0.1:1'], /--json takes no body/],
    [['check', '127.0.0.1:1', '-H', 'oops'], /no colon/],
    [['check', '127.0.0.1:1', '-d', '@missing'], /no such file/],
    [['check', '127.0.0.1:1', 'node', 'app.js'], /goes after --/],
    [['check', '127.0.0.1:1', '--mid-upload'], /needs an HTTP request with a body/],
    [['check', '127.0.0.1:1', '--clients', '0'], /from 1 to 200/],
  ])('%j is one line that names the mistake', async ([args, message]) => {
    expect(await cli(args).done).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(new RegExp(`^postcancel: .*${message.source}.*\n$`)),
    });
  });

  test('is a function too, for node:test and the like', async () => {
    const file = project.write(
      'leaks.test.mjs',
      `import assert from 'node:assert'; import { test } from 'node:test'; import { assertStops, check } from 'postcancel/testing';
      const options = (path) => ({ url: 'http://127.0.0.1:' + process.env.PORT + path, command: ['node', 'service.cjs'] });
      test('clean', () => assertStops(options('/clean')));
      test('leaky', async () => assert.equal((await check(options('/leaky'))).verdict, 'fail'));
      test('report', () => assert.rejects(assertStops(options('/quick')), /UNJUDGED/));
      test('mistake', () => assert.rejects(check({ url: '127.0.0.1:1', after: -1 }), TypeError));`,
    );
    const env = { PORT: await freePort(), UPSTREAM: (await startUpstream()).url };
    expect(await runNode(['--test', '--test-reporter=tap', file], { cwd: project.folder, env }).done).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('# pass 4'),
    });
  });
});

describe('postcancel run', () => {
  test("passes on the service's output and exit code", async () => {
    expect(
      await cli(['run', '--', 'node', '-e', 'console.log(process.argv[1]); process.exit(7)', '--', '--help']).done,
    ).toMatchObject({ code: 7, stdout: '--help\n', stderr: '' });
    expect((await cli(['run', '--', 'no-such-command']).done).code).toBe(127);
  });

  test.for([
    ['', { signal: 'SIGTERM' }],
    ["process.on('SIGTERM', () => process.exit(3));", { code: 3 }],
  ])('runs it under the agent, and passes on a signal: %s', async ([first, ending]) => {
    const file = [
      join(project.folder, 'node_modules/.bin/postcancel'),
      'run',
      '--',
      'node',
      project.write('signalled.cjs', first + CJS),
    ];
    const host = await expectOneOrphan({ file, args: [] });
    host.child.kill('SIGTERM');
    expect(await host.done).toMatchObject(ending);
  });
});
