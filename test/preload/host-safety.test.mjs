import net from 'node:net';
import { dirname, join } from 'node:path';
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, REQUESTS, runNode, serve, writeProgram } from '../support/host.mjs';
import { ROOT } from '../support/paths.mjs';
import { accepts, freePort, listen } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const up = ({ plain }) => plain((_, res) => res.end('up'));

/** Runs `body` inside a request, whose client has left if `gone`, in a server that then closes. */
function inRequest(body, gone) {
  return `const http = require('http');
    const util = require('util');
    const timers = require('timers/promises');
    const upstream = process.env.UPSTREAM;
    let client;
    const server = http.createServer(async (req, res) => {
      if (${gone}) await new Promise((resolve) => res.once('close', resolve, client.destroy()));
      try { await (${body})({ req, res, server, util, timers, upstream, http, log: console.log }); } finally { res.end(); server.close(); }
    });
    server.listen(0, '127.0.0.1', () => {
      client = http.get({ host: '127.0.0.1', port: server.address().port, agent: false }, (res) => res.resume()).on('error', () => {});
    });`;
}

const BEHAVIOURS = {
  async 'the look of patched functions'({ log, util, timers, http }) {
    const functions = [
      setTimeout,
      setInterval,
      clearTimeout,
      clearInterval,
      fetch,
      timers.setTimeout,
      timers.setInterval,
      http.ClientRequest.prototype.end,
    ];
    log(
      functions.map((fn) => [fn.name, fn.length]),
      setTimeout === require('timers').setTimeout,
      util.promisify(setTimeout) === timers.setTimeout,
    );
    log(
      Object.keys(globalThis),
      Object.keys(require('timers')),
      await util.promisify(require('child_process').exec)('echo ran'),
    );
  },
  'the look of requests, servers and the process'({ log, req, res, server }) {
    for (const emitter of [req, res, server, req.socket])
      log(
        Object.keys(emitter),
        emitter.eventNames().map((name) => [name, emitter.listenerCount(name)]),
      );
    log(
      ['SIGINT', 'SIGTERM', 'unhandledRejection', 'uncaughtException', 'beforeExit', 'exit'].map((name) =>
        process.listenerCount(name),
      ),
    );
    log(Error.stackTraceLimit, typeof Error.prepareStackTrace, Object.keys(process.env));
  },
  async 'timers: order, arguments, this, refresh, ids and bad input'({ log, timers }) {
    const timer = setTimeout(
      function (...args) {
        log(this === timer, args);
      },
      1,
      'a',
      'b',
    );
    clearTimeout(Number(setTimeout(log, 1, 'never')));
    setTimeout(log, 1, 'closed').close();
    await timers.setTimeout(5);
    let ticks = 0;
    await new Promise((resolve) =>
      setInterval(function () {
        if (++ticks === 3) resolve(clearInterval(this));
      }, 1),
    );
    for await (const value of timers.setInterval(1, 'tick')) if (log(value) || ++ticks > 4) break;
    for (const bad of [
      () => setTimeout('code'),
      () => timers.setTimeout(1, 0, null),
      () => timers.setTimeout(1, 0, { signal: 1 }),
      () => clearTimeout(),
    ]) {
      await (async () => bad())().then(log, (error) => log(error.code));
    }
  },
  async 'fetch: bodies, redirects, getters, aborts and errors'({ log, upstream }) {
    const init = {
      get signal() {
        log('signal read');
        return undefined;
      },
    };
    log(await (await fetch(`${upstream}/redirect?to=/now`, init)).text());
    log(
      await (
        await fetch(
          new Request(`${upstream}/v1/chat/completions`, { method: 'POST', body: '{"model":"m","messages":[]}' }),
        )
      ).json(),
    );
    const reply = await fetch(`${upstream}/hold-body`);
    await reply.body.cancel();
    for (const args of [[], ['nonsense'], [`${upstream}/hold`, { signal: AbortSignal.timeout(5) }]])
      await fetch(...args).catch((error) => log(error.name, error.message));
  },
  async 'unhandled rejections, neither made nor hidden'({ log, timers, upstream }) {
    let seen = 0;
    const both = new Promise((resolve) =>
      process.on('unhandledRejection', (error) => log('unhandled', error.name) || (++seen === 2 && resolve())),
    );
    const stop = new AbortController();
    const { signal } = stop;
    const handled = [fetch(`${upstream}/hold`, { signal }), timers.setTimeout(9000, 0, { signal })].map((promise) =>
      promise.catch(() => 'caught'),
    );
    fetch(`${upstream}/hold`, { signal });
    timers.setTimeout(9000, 0, { signal });
    stop.abort();
    log(await Promise.all(handled), await both);
  },
  async 'an unhandled error on an outgoing request'({ http, upstream, timers }) {
    http.get(`${upstream}/hold`).destroy(new Error('mine'));
    await timers.setTimeout(5000);
  },
  async 'a throw in a timer'({ timers }) {
    setTimeout(() => {
      throw new Error('mine');
    }, 1);
    await timers.setTimeout(5000);
  },
  async "the host's own AsyncLocalStorage"({ log, timers, upstream, http }) {
    const storage = new (require('async_hooks').AsyncLocalStorage)();
    await storage.run('mine', async () => {
      await timers.setTimeout(1);
      await fetch(upstream);
      await new Promise((resolve) =>
        http.get(upstream, (res) => res.resume().on('end', () => resolve(log(storage.getStore())))),
      );
      log(storage.getStore());
    });
  },
  async 'child processes, workers and streams'({ log }) {
    const { once } = require('events');
    const child = require('child_process').spawn(
      process.execPath,
      ['-e', "process.send('hello', () => process.exit(7))"],
      { stdio: [0, 1, 2, 'ipc'] },
    );
    log(await Promise.all([once(child, 'message'), once(child, 'exit')]));
    log(await once(new (require('worker_threads').Worker)('process.exitCode = 4', { eval: true }), 'exit'));
    log(
      (
        await require('fs')
          .createReadStream(__filename, { end: 9 })
          .pipe(require('zlib').createGzip())
          .pipe(require('zlib').createGunzip())
          .toArray()
      ).join(''),
    );
  },
  'exit events and the exit code'({ log }) {
    process.on('beforeExit', (code) => log('beforeExit', code)).on('exit', (code) => log('exit', code));
    process.exitCode = 5;
  },
};

describe.for([false, true])('the host behaves the same with the agent, client gone: %s', (gone) => {
  test.for(Object.keys(BEHAVIOURS))('%s', async (name) => {
    const method = String(BEHAVIOURS[name]).replace(/^(async )?(["']).*?\2\(/, 'async function (');
    const file = writeProgram(inRequest(method, gone));
    const env = {
      UPSTREAM: (await startUpstream()).url,
      POSTCANCEL_PORT: await freePort(),
      POSTCANCEL_LOG_LEVEL: 'error',
    };
    const [watched, bare] = await Promise.all([PRELOAD, []].map((args) => runNode([...args, file], { env }).done));
    // The agent's wrappers show as frames in a stack trace.
    const comparable = (result) => ({ ...result, stderr: result.stderr.replace(/^\s+at .*\n/gm, '') });
    expect(bare.stdout + bare.stderr).not.toMatch(/^$|SyntaxError|ReferenceError/);
    expect(comparable(watched)).toEqual(comparable(bare));
  });
});

test.for(['SIGTERM', 'SIGINT'])('%s still ends the process', async (signal) => {
  const host = await serve(up);
  host.child.kill(signal);
  expect(await host.done).toMatchObject({ signal, stdout: '', stderr: '' });
});

test("neither a scraper's open connection nor a lingering record keeps the process alive", async () => {
  const host = await serve(
    ({ plain, ready }) => {
      const server = plain(ready);
      process.on('SIGUSR2', () => server.close());
    },
    { env: { POSTCANCEL_QUIET_MS: '1h' } },
  );
  await host.leave();
  await host.reaches(REQUESTS, {}, 1);
  const idle = net.connect(host.agentPort, '127.0.0.1').on('error', () => {});
  host.child.kill('SIGUSR2');
  expect((await host.done).code).toBe(0);
  idle.destroy();
});

describe('stays passive', () => {
  const loaded =
    'console.log(Object.keys(require.cache).filter((file) => /node_modules|dist.(agent.activate|cli|check|relay)/.test(file)))';

  test('in a script, a plain socket server and a worker thread', async () => {
    const server =
      "require('http').createServer().listen(0, '127.0.0.1', () => require('worker_threads').parentPort.postMessage(0))";
    const program = `require('net').createServer().listen(0, '127.0.0.1');
      new (require('worker_threads').Worker)(${JSON.stringify(server)}, { eval: true }).on('message', () => ${loaded});`;
    const port = await freePort();
    const { output } = runNode([writeProgram(program)], {
      env: { POSTCANCEL_PORT: port, NODE_OPTIONS: PRELOAD.join(' ') },
    });
    await expect.poll(() => output.stdout).toBe('[]\n');
    expect(await accepts(port)).toBe(false);
  });

  test('in a service, as far as the command line and its dependencies but pino go, until they are needed', async () => {
    const list = loaded.replace('agent.activate|', '').replace('console.log', 'JSON.stringify');
    const host = await serve(
      `require('http').createServer((_, res) => res.end(${list})).listen(process.env.PORT, '127.0.0.1')`,
    );
    const pinos = await runNode(['-p', `require(${JSON.stringify(join(ROOT, 'node_modules/pino'))}), ${list}`]).done;
    expect(JSON.parse(await host.get())).toEqual(JSON.parse(pinos.stdout));
  });

  test('in npm, which leaves the port and the warnings to the service', async () => {
    const file = writeProgram(up);
    writeFileSync(`${dirname(file)}/package.json`, JSON.stringify({ scripts: { start: 'node app.cjs' } }));
    const launcher = writeProgram(
      `require('child_process').spawn('npm', ['start'], { stdio: 'inherit', cwd: ${JSON.stringify(dirname(file))} })`,
    );
    const env = { NODE_OPTIONS: PRELOAD.join(' '), POSTCANCEL_GRACE: '1', npm_config_update_notifier: 'false' };
    const host = await serve(null, { file: launcher, args: [], env });
    await host.get();
    expect(await host.metric(REQUESTS)).toBe(1);
    expect(host.logs.map(({ msg }) => msg)).toEqual([
      'POSTCANCEL_GRACE is not a setting, and is ignored. Did you mean POSTCANCEL_GRACE_MS?',
    ]);
  });

  test('when it is disabled', async () => {
    const host = await serve(
      ({ plain }) =>
        plain((req, res) =>
          res.end(`${Object.hasOwn(req.socket.server, 'emit')} ${String(setTimeout).includes('Reflect.apply')}`),
        ),
      {
        env: { POSTCANCEL_ENABLED: ' "No"\r' },
        waitForAgent: false,
      },
    );
    expect(await host.get()).toBe('false false');
    expect(await accepts(host.agentPort)).toBe(false);
  });
});

test('a taken port is one warning, and the agent takes the port when it comes free', async () => {
  const squatter = net.createServer();
  const port = await listen(squatter);
  const host = await serve(up, { env: { POSTCANCEL_PORT: port }, waitForAgent: false });
  await host.until(() => host.logs.length > 0);
  expect(await host.get()).toBe('up');
  squatter.close();
  await host.until(() => accepts(port));
  expect(host.logs).toMatchObject([{ level: 40, msg: expect.stringContaining(`${port} is taken`) }]);
});

test('a script that never serves still hears of a bad setting', async () => {
  const { stderr, code } = await runNode([...PRELOAD, '-e', '0'], { env: { POSTCANCEL_WATCH_MS: 'long' } }).done;
  expect([code, JSON.parse(stderr).msg]).toEqual([0, expect.stringContaining('POSTCANCEL_WATCH_MS is "long"')]);
});

test('a setting that comes too late, as from dotenv, is a warning', async () => {
  const host = await serve(({ plain }) => plain(() => {}, (process.env.POSTCANCEL_KEEP = '/audit')));
  await expect.poll(() => host.logs).toMatchObject([{ msg: expect.stringMatching(/^POSTCANCEL_KEEP was set after/) }]);
});

test('a probe that throws is switched off, counted and logged once, and the others go on', async () => {
  const host = await serve(({ require, plain, upstream, ready }) =>
    plain(async (req, res) => {
      if (req.url === '/leak') return ready(setInterval(() => {}, 20));
      // A message that the fetch probe cannot read.
      require('diagnostics_channel').channel('undici:request:create').publish({});
      res.end(await (await fetch(upstream)).text());
    }),
  );
  expect([await host.get(), await host.get()]).toEqual(['{}', '{}']);
  await host.leave('/leak');
  await host.reaches(ORPHANS, { kind: 'interval' }, 1);
  expect(await host.metric('post_cancel_agent_errors_total', { source: 'fetch' })).toBe(1);
  expect(await host.metric('post_cancel_probes_off', { probe: 'fetch' })).toBe(1);
  expect(host.logs).toMatchObject([{ level: 50, source: 'fetch' }]);
});

test.for(['full', 'closed'])(
  'with a %s standard error the host keeps serving, and the lost line is counted',
  async (how) => {
    const host = await serve(({ require, plain, hold }) =>
      plain(async (req, res) => {
        try {
          if (req.url === '/fill') for (void process.stderr; ;) require('fs').writeSync(2, 'x'.repeat(512));
        } catch {
          return res.end('filled');
        }
        res.end(await hold());
      }),
    );
    if (how === 'closed') host.child.stderr.destroy();
    else host.child.stderr.pause()._handle.readStop();
    await host.get('/fill');
    await host.leave();
    await host.workOnceReleased();
    expect(await host.get()).toBe('{}');
    expect(await host.metric('post_cancel_dropped_total', { source: 'log' })).toBe(1);
    host.child.stderr.destroy();
  },
);

test('a lingering request pins neither its request nor its response', async () => {
  const host = await serve(
    ({ require, plain, ready, sleep }) => {
      const seen = [];
      const never = () => new Promise((resolve) => setTimeout(resolve, 60_000));
      const leak = () => [
        setInterval(() => {}, 20),
        setTimeout(() => {}, 60_000),
        fetch(`${process.env.UPSTREAM}/hold`),
      ];
      plain(async (req, res) => {
        if (req.url !== '/count') {
          seen.push(new WeakRef(req), new WeakRef(res));
          leak();
          require('postcancel').currentScope().spawn('stuck', never);
          return req.url === '/stays' ? res.end() : ready();
        }
        await sleep(1).then(() => globalThis.gc());
        res.end(String(seen.filter((ref) => ref.deref()).length));
      });
    },
    { args: [...PRELOAD, '--expose-gc'] },
  );
  await host.started(() => host.get('/stays'));
  await host.leave('/gone', { signs: 2 });
  await host.reaches('orphaned_tasks', {}, 3);
  await expect.poll(() => host.get('/count')).toBe('0');
});

test("the agent calls none of the host's own wrappers, as it starts, finds a leak, logs it and is scraped", async () => {
  const host = await serve(({ require, upstream }) => {
    const [http, fs] = [require('http'), require('fs')];
    const calls = new Set();
    const server = http.createServer((req, res) => {
      if (req.url === '/calls') return res.end(JSON.stringify([...calls]));
      http
        .request(`${upstream}/hold/v1/chat/completions`, { method: 'POST' }, (reply) =>
          reply.resume().on('end', () => res.end()),
        )
        .end('{"model":"gpt-4.1","messages":[]}');
    });
    const listen = require('net').Server.prototype.listen.bind(server);
    const wrapped = [
      [fs, 'readFileSync existsSync statSync realpathSync readdirSync openSync readSync writeSync'],
      [require('http2'), 'connect'],
      [require('os'), 'hostname'],
      [require('util'), 'inspect'],
      [require('dns'), 'lookup'],
      [require('net').Server.prototype, 'listen'],
      [require('diagnostics_channel'), 'subscribe'],
      [require('async_hooks'), 'createHook'],
      [require('worker_threads'), 'Worker'],
      [process, 'cpuUsage'],
      [Error, 'captureStackTrace'],
      [globalThis, 'setTimeout setImmediate queueMicrotask'],
    ];
    for (const [holder, names] of wrapped) {
      for (const name of names.split(' ')) {
        const note =
          (how) =>
          (...args) => (calls.add(name), Reflect[how](...args));
        holder[name] = new Proxy(holder[name], { apply: note('apply'), construct: note('construct') });
      }
    }
    listen(Number(process.env.PORT), '127.0.0.1');
    calls.delete('lookup');
  });
  await host.leave();
  await host.workOnceReleased();
  await host.until(() => host.logs.length > 0);
  await Promise.all(['/', '/findings', '/summary'].map((path) => host.agent(path)));
  expect([await host.get('/calls'), await host.metric('post_cancel_agent_errors_total')]).toEqual(['[]', 0]);
});

test('it still works in a host that empties the module cache before it listens', async () => {
  const host = await serve(({ require, plain, hold }) => {
    for (const file of Object.keys(require.cache)) delete require.cache[file];
    plain(async (_, res) => res.end(await hold()));
  });
  await host.expectTimedOrphans(await host.leave());
});
