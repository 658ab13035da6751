// Reports through real clients, proxies and Prometheus.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expectBookedOnce, leaveInPause, serveHop } from '../support/chain.mjs';
import { launchChromium } from '../support/browser.mjs';
import { expectWithin, runNode } from '../support/host.mjs';
import { ROOT } from '../support/paths.mjs';
import { accepts, freePort, freePorts, needs, scratchFolder, start, until } from '../support/processes.mjs';
import { startNginx, startPrometheus } from '../support/servers.mjs';
import { startHeldModel } from '../support/streaming-model.mjs';

async function startCaddy(context, { port: target }) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const config = `{\nadmin off\nauto_https off\n}\nhttp://127.0.0.1:${port} {\nbind 127.0.0.1\nreverse_proxy 127.0.0.1:${target}\n}\n`;
  writeFileSync(join(folder, 'Caddyfile'), config);
  start(needs(context, 'caddy'), ['run'], { cwd: folder, env: { HOME: folder } });
  await until(() => accepts(port));
  return { url: `http://127.0.0.1:${port}` };
}

function fastifyProxy({ require }, { next }) {
  const app = require('fastify')().register(require('@fastify/http-proxy'), { upstream: next[0] });
  return app.listen({ port: Number(process.env.PORT), host: '127.0.0.1' });
}

const PROXIES = {
  Caddy: startCaddy,
  nginx: async (context, { url }) => ({ url: await startNginx(context, `location / { proxy_pass ${url}; }`) }),
  '@fastify/http-proxy': (_, writer) => serveHop(writer.upstream, 'proxy', { next: [writer], program: fastifyProxy }),
  'a proxy that has the key and follows nothing': (_, writer) =>
    serveHop(writer.upstream, 'proxy', { next: [writer], program: fastifyProxy, env: { POSTCANCEL_FOLLOW: '' } }),
};

describe.for(Object.keys(PROXIES))('through %s', (name) => {
  test.for([false, true])('the bill comes, or is said to be unknown: streams %s', async (streams, context) => {
    const writer = await serveHop(await startHeldModel(), 'writer', { passes: true, streams });
    const api = await serveHop(writer.upstream, 'api', { next: [await PROXIES[name](context, writer)] });
    const { downstream, llm } = await leaveInPause(api, api);
    // With no settings nginx speaks HTTP/1.0 to its upstream, which has no trailers.
    if (name === 'nginx' && streams) return expect([downstream, llm]).toEqual(['unknown', null]);
    expect(downstream.at(-1)).toEqual({ service: 'writer', route: '/ask' });
    await expectBookedOnce(api, [writer]);
  });
});

test('a gateway that copies headers shows its own client no report', async (context) => {
  const writer = await serveHop(await startHeldModel(), 'writer');
  const proxy = await PROXIES['@fastify/http-proxy'](context, writer);
  writer.upstream.release();
  const reply = await fetch(proxy.url);
  expect([await reply.text(), [...reply.headers.keys()].filter((name) => name.includes('postcancel'))]).toEqual([
    'done',
    [],
  ]);
});

test.for(['axios', 'got', 'undici'])('a call through %s is followed', async (client) => {
  const writer = await serveHop(await startHeldModel(), 'writer', { passes: true, streams: true });
  function program({ require, plain }, { next: [url], name }) {
    const loaded = require(name);
    const library = loaded.default ?? loaded;
    plain(async (_, res) => {
      if (name === 'undici') await (await library.request(url, { method: 'POST', body: '{}' })).body.text();
      else await library.post(url, {});
      res.end();
    });
  }
  const api = await serveHop(writer.upstream, 'api', { next: [writer], program, name: client });
  expect(await leaveInPause(api, api)).toMatchObject({ cause: 'library-call', downstream: [{ service: 'writer' }] });
  await expectBookedOnce(api, [writer]);
});

test.for(['unary', 'serverStream'])('a %s gRPC call is followed, and its metadata is unchanged', async (type) => {
  function server({ require, upstream }, { kind }) {
    const { Server, ServerCredentials } = require('@grpc/grpc-js');
    const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
    async function write(call, done) {
      for await (const part of (await fetch(`${upstream}/v1/chat/completions`, { method: 'POST', body })).body)
        if (!done) call.write(Buffer.from(part));
      return done ? done(null, Buffer.from('done')) : call.end();
    }
    const grpc = new Server();
    grpc.register(
      '/chat.v1.Chat/Write',
      write,
      (bytes) => bytes,
      (bytes) => bytes,
      kind,
    );
    grpc.bindAsync(`127.0.0.1:${process.env.PORT}`, ServerCredentials.createInsecure(), () => {});
  }
  function caller({ require, plain, say }, { next: [url], kind }) {
    const { Client, credentials } = require('@grpc/grpc-js');
    const client = new Client(new URL(url).host, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
    const args = ['/chat.v1.Chat/Write', (bytes) => bytes, (bytes) => bytes, Buffer.from('hi')];
    // Its channel does not keep the process alive.
    setInterval(() => {}, 1000);
    client.waitForReady(Infinity, () =>
      plain((_, res) => {
        const call =
          kind === 'unary'
            ? client.makeUnaryRequest(...args, () => {})
            : client.makeServerStreamRequest(...args).resume();
        call.on('status', ({ code, metadata }) => (say([code, metadata.getMap()]), res.end()));
      }),
    );
  }
  const writer = await serveHop(await startHeldModel(), 'writer', { program: server, kind: type });
  const api = await serveHop(writer.upstream, 'api', { next: [writer], program: caller, kind: type });
  expect((await leaveInPause(api, api)).downstream).toEqual([{ service: 'writer', route: '/chat.v1.Chat/Write' }]);
  await expectBookedOnce(api, [writer]);
  expect(api.said).toEqual([[0, {}]]);
});

test('the example shows its dollars at its line, on the page and in "Lines to fix"', async (context) => {
  const [port, agentPort] = [await freePorts(4), await freePorts(3)];
  const example = runNode(['examples/chain/run.mjs'], { cwd: ROOT, env: { PORT: port, POSTCANCEL_PORT: agentPort } });
  context.onTestFinished(() => (example.child.kill(), example.done));
  const ports = [0, 1, 2].flatMap((at) => [port + at, agentPort + at]);
  await until(async () => (await Promise.all([...ports, port + 3].map((one) => accepts(one)))).every(Boolean));
  const jobs = ['gateway', 'api', 'writer'].map((name, at) => ({
    job_name: name,
    scrape_interval: '200ms',
    static_configs: [{ targets: [`127.0.0.1:${agentPort + at}`] }],
  }));
  const ask = await startPrometheus(context, { scrape_configs: jobs });
  await expect.poll(async () => (await ask('up == 1')).length, { timeout: 30_000 }).toBe(3);
  const reader = (await fetch(`http://127.0.0.1:${port}/chat`)).body.getReader();
  await reader.read();
  await reader.cancel();

  const findings = async () => (await (await fetch(`http://127.0.0.1:${agentPort + 1}/findings`)).json()).findings;
  const [{ site, llm }] = await until(async () => (await findings())[0]?.llm && findings());
  expect(site).toMatch(/api\.mjs:6:18$/);
  expectWithin(llm.costUsd, [40 * 8e-6, 100 * 8e-6]);
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'dashboards/overview.json'), 'utf8'));
  const { expr } = panels
    .find(({ title }) => title === 'Lines to fix')
    .targets.find(({ legendFormat }) => legendFormat === 'cost');
  await expect
    .poll(() => ask(expr.replaceAll('$__range', '1h').replaceAll(/\$(job|instance)/g, '.+')), { timeout: 30_000 })
    .toMatchObject([{ labels: { job: 'api', site }, value: expect.closeTo(llm.costUsd, 4) }]);
  const page = await (await launchChromium(context)).newPage();
  await page.goto(`http://127.0.0.1:${agentPort + 1}/`);
  await expect.poll(() => page.locator('body').innerText()).toMatch(/api\.mjs:6:18[^]*Further down: writer \/generate/);
  expect(await page.locator('body').innerText()).toContain(llm.summary);
});
