// Waste that happens in another service than the one that dropped the cancel.
import { once } from 'node:events';
import http from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expectBookedOnce, KEY, leaveInPause, serveHop } from '../support/chain.mjs';
import { runNode, serve, writeProgram } from '../support/host.mjs';
import { FORMATS } from '../support/llm-formats.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePorts } from '../support/processes.mjs';
import { startHeldModel } from '../support/streaming-model.mjs';
import { startUpstream } from '../support/upstream.mjs';

const TOKENS = 'post_cancel_tokens_total';
const OTHER_KEY = 'the-key-of-somebody-else-entirely';

async function pair(writerOptions, apiOptions, upstream) {
  upstream ??= await startHeldModel();
  const writer = await serveHop(upstream, 'writer', { passes: true, ...writerOptions });
  return { writer, api: await serveHop(upstream, 'api', { next: [writer], ...apiOptions }) };
}

describe.for([
  ['whole', false],
  ['streamed', true],
])('a %s answer', ([, streams]) => {
  test.for([
    ['fetch', 'http', 'LEAK fetch'],
    ['http', 'http', 'LEAK http1'],
    ['http2', 'http2', 'LEAK http2'],
    ['http2', 'streams', 'LEAK http2'],
  ])('is billed at the line of its %s call to a server of %s', async ([calls, serves, line]) => {
    const { api, writer } = await pair({ serves, streams }, { calls });
    expect(await leaveInPause(api, api)).toMatchObject({
      site: api.siteOf(line),
      cause: 'no-signal',
      downstream: [{ service: 'writer', route: '/ask' }],
      downstreamNote: null,
      llm: { model: 'gpt-4.1', inputTokens: 0 },
      stop: null,
    });
    await expectBookedOnce(api, [writer]);
    expect(await api.metric('post_cancel_all_cost_usd_total')).toBe(0);
    expect(JSON.stringify(api.said)).not.toContain('postcancel');
  });

  test('is billed once through several hops, and for calls side by side', async () => {
    const upstream = await startHeldModel();
    const writers = await Promise.all(['a', 'b'].map((name) => serveHop(upstream, name, { passes: true, streams })));
    const planner = await serveHop(upstream, 'planner', { next: writers, passes: true, streams });
    const api = await serveHop(upstream, 'api', { next: [planner], streams });
    const gateway = await serveHop(upstream, 'gateway', { next: [api], passes: true, streams });
    const leaving = leaveInPause(gateway, api);
    expect((await leaving).downstream.map(({ service }) => service)).toEqual(['planner', 'a', 'b']);
    await expectBookedOnce(api, [gateway, planner, ...writers], 2);
  });
});

test('a model call that does not stream is wasted whole, and no cancel saves it', async () => {
  const upstream = await startUpstream({
    async ''(call, res) {
      await call.released;
      res.setHeader('content-type', 'application/json');
      res.end(JSON.stringify(FORMATS.chat.whole('Hi.', { input: 9, output: 100 })));
    },
  });
  const { api } = await pair({ stream: false }, {}, upstream);
  const { llm } = await leaveInPause(api, api);
  expect(llm).toMatchObject({ inputTokens: 0, outputTokens: 100, estimatedTokens: 0, avoidableUsd: 0 });
});

test('a service that sees the disconnect books its own waste, and nobody books it again', async () => {
  const { api, writer } = await pair({ passes: false }, { passes: true });
  await leaveInPause(api, writer);
  await expectBookedOnce(writer, [api]);
});

test('work that the other service keeps is left out', async () => {
  const { api } = await pair({ keeps: true });
  expect(await leaveInPause(api, api)).toMatchObject({ downstream: [{ service: 'writer' }], llm: null });
  expect(await api.metric(TOKENS)).toBe(0);
});

describe('advice', () => {
  test('keeps a call whose service reports a write', async () => {
    const { api } = await pair({ writes: true });
    expect(await leaveInPause(api, api)).toMatchObject({
      cause: 'write',
      advice: expect.stringMatching(/reported a write/),
    });
  });

  test('with no report asks the deciding question, and its stop setting works', async () => {
    const { api, writer } = await pair({ env: { POSTCANCEL_CHAIN_KEY: '' } });
    const { advice, ...finding } = await leaveInPause(api, api);
    expect(finding).toMatchObject({
      downstream: 'unknown',
      downstreamNote: expect.stringMatching(/not counted/),
      llm: null,
    });
    expect(advice).toMatch(/^Does this POST change anything[^]*keep\(\)[^]*Signal/);
    const env = Object.fromEntries([...advice.matchAll(/(POSTCANCEL_STOP\w*)=([^\s`]+)/g)].map(([, ...both]) => both));
    writer.child.kill();
    const upstream = await startUpstream();
    const POSTCANCEL_STOP_READS = env.POSTCANCEL_STOP_READS.replace(writer.port, upstream.port);
    const stopped = await serve(
      ({ plain, hold }) => plain((_, res) => hold({ method: 'POST', body: '{}' }).finally(() => res.end())),
      {
        upstream,
        env: { ...env, POSTCANCEL_STOP_READS },
      },
    );
    await stopped.leave('/chat');
    await stopped.reaches('post_cancel_stopped_total', {}, 1);
  });

  test('a report is never enough for stop mode', async () => {
    const env = { POSTCANCEL_STOP: '*', POSTCANCEL_STOP_KINDS: 'llm,http' };
    const { api } = await pair({}, { env });
    await leaveInPause(api, api);
    expect([await api.metric('post_cancel_stopped_total'), api.upstream.calls[0].aborted]).toEqual([0, false]);
  });
});

describe('keys', () => {
  test.for([
    ['a key that is being replaced', `${OTHER_KEY},${KEY}`, [{ service: 'writer', route: '/ask' }]],
    ['another key', OTHER_KEY, 'unknown'],
  ])('a service with %s', async ([, POSTCANCEL_CHAIN_KEY, downstream]) => {
    const { api, writer } = await pair({ env: { POSTCANCEL_CHAIN_KEY } });
    expect(await leaveInPause(api, api)).toMatchObject({ downstream });
    expect(writer.logs.length).toBe(downstream === 'unknown' ? 1 : 0);
  });

  test.for([false, true])('a client with no key, or a made-up ask, gets nothing: streams %s', async (streams) => {
    const { writer } = await pair({ streams });
    writer.upstream.release();
    for (const headers of [
      {},
      {
        'x-postcancel-ask': [
          '1',
          Math.floor(Date.now() / 60_000).toString(36),
          'a'.repeat(16),
          'b'.repeat(22),
          'c'.repeat(16),
          '',
        ].join('.'),
      },
    ]) {
      const [answer] = await once(http.get(writer.url, { headers }), 'response');
      await answer.toArray();
      expect([...answer.rawHeaders, ...answer.rawTrailers].join()).not.toMatch(/postcancel/);
    }
  });

  test('a target that is not named gets no ask, and a forged report is counted and ignored', async () => {
    const answer = {
      async ''(call, res) {
        await call.released;
        res
          .setHeader('x-postcancel-report', Buffer.from('[0,0,1,[["x","/"]],[]]'.padEnd(90)).toString('base64url'))
          .end();
      },
    };
    const [named, other] = [await startUpstream(answer), await startUpstream()];
    const api = await serveHop(named, 'api', {
      next: [named, other],
      env: { POSTCANCEL_FOLLOW: `127.0.0.1:${named.port}` },
    });
    expect(await leaveInPause(api, api)).toMatchObject({ downstream: 'unknown', cause: 'write' });
    expect([named, other].map(({ calls }) => 'x-postcancel-ask' in calls[0].headers)).toEqual([true, false]);
    expect(await api.metric('post_cancel_dropped_total', { source: 'chain' })).toBe(1);
  });

  test('a key that is too short is refused, and never printed', async () => {
    const api = await serveHop(await startUpstream(), 'api', {
      env: { POSTCANCEL_CHAIN_KEY: 'hunter2', POSTCANCEL_FOLLOW: '*' },
    });
    await api.until(() => api.logs.length === 2);
    expect(api.output.stderr).toMatch(/CHAIN_KEY must be[^]*No call is followed/);
    expect(api.output.stderr).not.toContain('hunter2');
  });
});

describe('postcancel check', () => {
  async function check(files, env) {
    const port = await freePorts(4);
    const command = [join(ROOT, 'dist/cli/main.js'), 'check', `http://127.0.0.1:${port}/chat`, '--idle', '200'];
    return runNode([...command, '--first-byte', '--', process.execPath, ...files], {
      cwd: ROOT,
      env: { PORT: port, ...env },
    }).done;
  }

  test('names the service and the line that dropped the cancel, with the tokens further down', async () => {
    const { code, stdout } = await check(['examples/chain/run.mjs']);
    expect(stdout).toMatch(
      /^FAIL In api: [^]*gateway \/chat, api \/answers, writer \/generate[^]*api\.mjs:6:18 {2}http/,
    );
    expect(stdout).toMatch(/gpt-4\.1: \d+ tokens \(estimated\)[^]*Further down: writer \/generate/);
    expect(code).toBe(1);
  });

  const services = (hides) => `
    const { createServer } = require('http');
    const port = Number(process.env.PORT);
    const slow = (res) => setTimeout(() => res.end(), 1500);
    if (process.argv[2]) createServer((req, res) => {
      const timer = slow(res.writeHead(200));
      res.on('close', () => clearTimeout(timer)).write('.');
    }).listen(port + 1, '127.0.0.1');
    else {
      const env = { ...process.env, OTEL_SERVICE_NAME: 'back', ${hides === 'unseen' ? "NODE_OPTIONS: ''" : ''} };
      require('child_process').fork(__filename, ['back'], { env, execArgv: [] });
      createServer(async (req, res) => {
        const signal = require('postcancel').currentScope().signal;
        try {
          for await (const part of (await fetch('http://127.0.0.1:' + (port + 1), { signal })).body) res.write(part);
        } catch {}
        res.end();
      }).listen(port, '127.0.0.1');
    }`;

  test.for([
    ['seen', /^PASS[^]*Judged: .*, back \/\.\n(?![^]*only one hop)/],
    ['unseen', /^PASS[^]*only one hop was seen/],
  ])('passes two correct services, and says when the second is %s', async ([hides, expected]) => {
    expect(await check([writeProgram(services(hides))])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(expected),
    });
  });

  test('fails a chain in which a proxy hides the disconnect', async () => {
    const relay = `if (!process.argv[2]) require('net').createServer((client) => {
      const upstream = require('net').connect(port + 1, '127.0.0.1').on('error', () => {});
      client.on('error', () => {}).on('data', (data) => upstream.write(data));
      upstream.on('data', (data) => client.write(data));
    }).listen(port + 2, '127.0.0.1');`;
    const program = services('seen').replace("'http://127.0.0.1:' + (port + 1)", "'http://127.0.0.1:' + (port + 2)");
    expect(await check([writeProgram(program + relay)], { POSTCANCEL_FOLLOW: '127.0.0.1' })).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^FAIL In back: The disconnect never reached it/),
    });
  });
});
