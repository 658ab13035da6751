// What a probe does when its library has changed. The libraries here are stand-ins with the real ones' names and files.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ORPHANS, runNode, serve, writeProgram } from '../support/host.mjs';
import { ROOT } from '../support/paths.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';

const OFF = 'post_cancel_probes_off';
const FAULTS = 'post_cancel_agent_errors_total';

/** A service with these files in its own `node_modules`. */
function serveWith(files, program, env) {
  const file = writeProgram(program);
  for (const [name, text] of Object.entries(files)) {
    const path = join(dirname(file), 'node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
  return serve(undefined, { file, env: { ...SHORT_QUIET, POSTCANCEL_LOG_LEVEL: 'info', ...env } });
}

const POOL = `module.exports = class { acquire() { return new Promise((resolve) => (this.lend = resolve)); } release() {} destroy() {} };`;
const poolPackage = (version, source = POOL, file = 'lib/Pool.js', folder = 'generic-pool') => ({
  [`${folder}/package.json`]: JSON.stringify({ version, main: file }),
  [`${folder}/${file}`]: source,
});

const borrows = ({ require, plain, ready }) => {
  const pool = new (require('generic-pool'))();
  plain((req, res) => (req.url === '/' ? ready(pool.acquire?.()) : res.end('ok')));
};

const aboutProbes = (host) => host.logs.filter(({ probe }) => probe);

test('on a major version that was not tested, a probe runs if all that it needs is there', async () => {
  const host = await serveWith(poolPackage('99.0.0'), borrows);
  await host.leave();
  await host.reaches(ORPHANS, { kind: 'pool' }, 1);
  expect(await host.metric(OFF)).toBe(0);
  expect(aboutProbes(host)).toMatchObject([
    { level: 30, msg: expect.stringContaining('generic-pool 99.0.0 is newer') },
  ]);
});

test.for([
  ['a method is renamed', poolPackage('3.9.1', POOL.replace('destroy', 'discard')), 'destroy'],
  ['its file has moved', poolPackage('3.9.1', POOL, 'dist/pool.js'), 'lib/Pool.js'],
  ['its export has changed', poolPackage('3.9.1', `${POOL} module.exports = module.exports.bind();`), 'prototype'],
])('if %s, the probe is off, and says so once', async ([, files, missing]) => {
  const host = await serveWith(files, borrows);
  await host.leave();
  await host.leave();
  await host.expectNoWaste(2);
  expect(await host.metric(OFF, { probe: 'pools' })).toBe(1);
  expect(aboutProbes(host)).toMatchObject([{ level: 40, probe: 'pools', missing: [missing] }]);
});

test('an old helper that does not fit raises no alarm', async () => {
  const host = await serveWith(poolPackage('2.5.4', POOL, 'lib/generic-pool.js'), borrows);
  expect([await host.get('/ok'), await host.metric(OFF)]).toEqual(['ok', 0]);
  expect(aboutProbes(host)).toMatchObject([{ level: 30 }]);
});

test('a copy that does not fit leaves the probe on for one that does', async () => {
  const files = {
    ...poolPackage('3.9.0'),
    ...poolPackage('4.0.0', 'module.exports = class {};', 'lib/Pool.js', 'orm/node_modules/generic-pool'),
    'orm/index.js': "require('generic-pool');",
  };
  const host = await serveWith(
    files,
    `require('orm'); const prelude = require(${JSON.stringify(join(ROOT, 'test/support/prelude.cjs'))}); (${borrows})(prelude(require));`,
  );
  await host.leave();
  await host.reaches(ORPHANS, { kind: 'pool' }, 1);
  expect(await host.metric(OFF, { probe: 'pools' })).toBe(1);
});

test("a hook that throws leaves the call as it is, and the fault's stack has the source's lines", async () => {
  const hapi = {
    '@hapi/hapi/package.json': '{ "version": "21.0.0", "main": "lib/request.js" }',
    '@hapi/hapi/lib/request.js': 'module.exports = class { raw = { req: {} }; route = {}; _execute() { return 7; } };',
  };
  const host = await serveWith(hapi, ({ require, plain }) => {
    const Request = require('@hapi/hapi');
    plain((_, res) =>
      res.end(String([new Request(), Object.assign(new Request(), { raw: null })].map((one) => one._execute()))),
    );
  });
  expect([await host.get(), await host.get()]).toEqual(['7,7', '7,7']);
  expect([await host.metric(FAULTS, { source: 'hapi' }), await host.metric(OFF, { probe: 'hapi' })]).toEqual([1, 1]);
  const [, file, line] = /\(?(\/\S+\.ts):(\d+):\d+/.exec(host.logs.find(({ err }) => err).err.stack);
  expect(file).toBe(join(ROOT, 'src/observe/probes/libraries/hapi.ts'));
  expect(readFileSync(file, 'utf8').split('\n')[line - 1]).toContain('request.raw.req');
});

// Most of these would give undefined without a word if Node renamed them.
test('this Node has the private fields that the agent reads', async () => {
  const program = writeProgram(({ require, say }) => {
    const [http, http2, net] = ['http', 'http2', 'net'].map((name) => require(name));
    const lacks = (object, names) =>
      names.filter(
        (name) => !(name in object) && !Object.getOwnPropertySymbols(object).some((key) => key.description === name),
      );
    const server = http.createServer((req, res) => {
      const session = http2
        .connect('http://127.0.0.1', { createConnection: () => new net.Socket() })
        .on('error', () => {});
      say([
        ...lacks(res, ['_header', '_headerSent', '_hasBody', '_events']),
        ...lacks(req.socket, ['_httpMessage', '_bytesDispatched', '_destroy', '_host', 'kBufferCb', '_readableState']),
        ...lacks(
          setTimeout(() => {}),
          ['_onTimeout', '_idleTimeout', '_destroyed'],
        ),
        ...lacks(session, ['authority', 'protocol']),
        ...lacks(process, ['moduleLoadList']),
        ...lacks(process.stderr, ['_isStdio', 'noSuchField']),
      ]);
      process.exit();
    });
    server.listen(0, '127.0.0.1', () =>
      http.get({ host: '127.0.0.1', port: server.address().port }).on('error', () => {}),
    );
  });
  expect((await runNode([program]).done).stdout).toBe('said ["noSuchField"]\n');
});
