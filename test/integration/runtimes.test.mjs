// Systems and runtimes other than Node on Linux.
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Host, runNode, writeProgram } from '../support/host.mjs';
import { HOSTS, ROOT } from '../support/paths.mjs';
import { accepts, freePort, needsRuntime, scratchFolder, start } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const REGISTER = join(ROOT, 'dist/register.js');
const QUIET = {
  DO_NOT_TRACK: 1,
  BUN_ENABLE_CRASH_REPORTING: 0,
  BUN_RUNTIME_TRANSPILER_CACHE_PATH: 0,
  DENO_NO_UPDATE_CHECK: 1,
};
const ANSWER = 'async () => new Response(await (await fetch(process.env.UPSTREAM)).text())';
const AT = "port: Number(process.env.PORT), hostname: '127.0.0.1'";
const RUNTIMES = {
  Bun: [['--no-install', '--preload', REGISTER], `Bun.serve({ ${AT}, fetch: ${ANSWER} });`],
  Deno: [['run', '-A', '--no-config', '--require', REGISTER], `Deno.serve({ ${AT}, onListen() {} }, ${ANSWER});`],
};
const NODE_STYLE = `require('node:http').createServer(async (_, res) => {
  const reply = await fetch(process.env.UPSTREAM + '/hold/v1/chat/completions', { method: 'POST', body: '{"model":"a","messages":[]}' });
  res.end(await reply.text());
}).listen(Number(process.env.PORT), '127.0.0.1');`;

test.for(Object.keys(RUNTIMES))(
  'under %s the agent says once what it cannot see, has no fault, and stops nothing',
  async (name, context) => {
    const [flags, ownStyle] = RUNTIMES[name];
    async function launch(program) {
      const [upstream, port, agentPort] = [await startUpstream(), await freePort(), await freePort()];
      const env = {
        ...QUIET,
        HOME: scratchFolder(),
        PORT: port,
        UPSTREAM: upstream.url,
        POSTCANCEL_PORT: agentPort,
        POSTCANCEL_STOP: '*',
      };
      const running = start(needsRuntime(context, name.toLowerCase()), [...flags, writeProgram(program)], {
        env,
        cwd: HOSTS,
      });
      const host = new Host({ ...running, port, agentPort, upstream });
      await host.until(() => accepts(port));
      return host;
    }
    const warning = { level: 40, msg: expect.stringMatching(new RegExp(`${name}\\.serve.*Stop mode is off`)) };
    const own = await launch(ownStyle);
    expect([await own.get(), own.output.stdout, own.logs]).toMatchObject(['{}', '', [warning]]);

    const host = await launch(NODE_STYLE);
    await host.leave();
    await host.until(() => accepts(host.agentPort));
    await host.reaches('post_cancel_requests_total', { outcome: 'disconnected' }, 1);
    host.upstream.release();
    await host.work();
    expect([await host.metric('post_cancel_agent_errors_total'), host.upstream.calls[0].aborted]).toEqual([0, false]);
    expect(host.logs.filter(({ workMs }) => workMs === undefined)).toMatchObject([warning]);
  },
);

/** Runs the command line as if on Windows, with a `cmd.exe` that prints what it is given. */
function onWindows(args) {
  const folder = scratchFolder();
  const printer = `#!${process.execPath}\nconsole.log(JSON.stringify(process.argv.slice(2)));`;
  for (const [name, text] of Object.entries({ cmd: printer, 'npm.CMD': '@echo off' })) {
    writeFileSync(join(folder, name), text);
    chmodSync(join(folder, name), 0o755);
  }
  const pretend = writeProgram("Object.defineProperty(process, 'platform', { value: 'win32' });");
  const env = { PATH: folder, PATHEXT: '.EXE;.CMD', comspec: join(folder, 'cmd') };
  return runNode(['--require', pretend, join(ROOT, 'dist/cli/main.js'), ...args], { env, cwd: folder }).done;
}

test('on Windows, each argument of a batch file reaches cmd.exe as one quoted word', async () => {
  const { stdout } = await onWindows(['run', '--', 'npm', 'start', 'two words', 'a&b']);
  expect(JSON.parse(stdout).at(-1)).toMatch(/npm\.CMD" "start" "two words" "a&b""$/);
});

test('on Windows, a check whose -- was dropped names the PowerShell form', async () => {
  const { code, stderr } = await onWindows(['check', 'http://127.0.0.1:1/', 'node', 'app.js']);
  expect([code, stderr]).toEqual([2, expect.stringContaining("In PowerShell, write '--'")]);
});
