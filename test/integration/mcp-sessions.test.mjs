import { expect, onTestFinished, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';

const SDK = '@modelcontextprotocol/sdk';

function mcpServer({ require, plain, hold, say }, { resumes, refusesDelete }) {
  const { McpServer } = require('@modelcontextprotocol/sdk/server/mcp.js');
  const { StreamableHTTPServerTransport } = require('@modelcontextprotocol/sdk/server/streamableHttp.js');
  const { InMemoryEventStore } = require('@modelcontextprotocol/sdk/examples/shared/inMemoryEventStore.js');
  const sessions = new Map();
  const done = () => ({ content: [] });
  async function open() {
    const server = new McpServer({ name: 'tools', version: '1' });
    server.registerTool('leaky', {}, () => hold().then(done));
    server.registerTool('fixed', {}, ({ signal }) => hold({ signal }).then(done));
    server.registerTool('ticks', {}, () => done(setInterval(() => say('tick'), 50))); // LEAK
    server.registerTool('clears', {}, () => {
      const timer = setInterval(() => {}, 50);
      server.server.onclose = () => clearInterval(timer); // oxlint-disable-line unicorn/prefer-add-event-listener
      return done();
    });
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: () => crypto.randomUUID(),
      onsessioninitialized: (id) => sessions.set(id, transport),
      eventStore: resumes ? new InMemoryEventStore() : undefined,
    });
    await server.connect(transport);
    return transport;
  }
  plain(async (req, res) => {
    if (refusesDelete && req.method === 'DELETE') return res.writeHead(405).end();
    await (sessions.get(req.headers['mcp-session-id']) ?? (await open())).handleRequest(req, res);
  });
}

async function connect(host) {
  const client = new (library(`${SDK}/client/index.js`).Client)({ name: 'user', version: '1' });
  const { StreamableHTTPClientTransport } = library(`${SDK}/client/streamableHttp.js`);
  const transport = new StreamableHTTPClientTransport(new URL(`${host.url}/tools`));
  await client.connect(transport);
  onTestFinished(() => client.close());
  const begin = (name) => host.started(() => ({ result: client.callTool({ name }).catch(() => 'failed') }));
  return { client, transport, begin };
}

test('deleting a session disconnects its running calls, and no others', async () => {
  const host = await serve(mcpServer, { data: {}, env: SHORT_QUIET });
  const [leaving, staying] = [await connect(host), await connect(host)];
  for (const name of ['leaky', 'fixed']) await leaving.begin(name);
  const { result } = await staying.begin('leaky');
  await leaving.transport.terminateSession();
  await host.reaches('orphaned_tasks', {}, 1);
  host.upstream.release();
  await host.work(2);
  expect(await result).toMatchObject({ content: [] });
  expect(await host.findings()).toMatchObject([{ procedure: 'leaky', count: 1 }]);
  expect(await host.metric(REQUESTS, { method: 'POST', outcome: 'disconnected' })).toBe(2);
});

test('a DELETE that is refused disconnects nothing', async () => {
  const host = await serve(mcpServer, { data: { refusesDelete: true }, env: SHORT_QUIET });
  const { begin, transport } = await connect(host);
  const { result } = await begin('leaky');
  await transport.terminateSession();
  host.upstream.release();
  await result;
  expect(await host.metric(REQUESTS, { outcome: 'disconnected' })).toBe(0);
});

test.for(['deletes its session', 'just closes'])('an interval is an orphan once its client %s', async (how) => {
  const host = await serve(mcpServer, { data: {}, env: SHORT_QUIET });
  const [leaky, clean, staying] = [await connect(host), await connect(host), await connect(host)];
  await clean.client.callTool({ name: 'clears' });
  await clean.transport.terminateSession();
  for (const { client } of [leaky, staying]) await client.callTool({ name: 'ticks' });
  await host.until(() => host.said.length > 10);
  expect(await host.metric(ORPHANS)).toBe(0);
  await (how === 'just closes' ? leaky.client.close() : leaky.transport.terminateSession());
  await host.reaches('orphaned_tasks', { kind: 'interval' }, 1);
  expect(await host.findings()).toMatchObject([
    {
      route: '/tools',
      cause: 'never-cleared',
      count: 1,
      site: host.siteOf(),
      advice: expect.stringContaining('onclose'),
    },
  ]);
});

test.for([true, false])('a client that drops a resumable stream comes back: %s', async (comesBack) => {
  const host = await serve(mcpServer, {
    data: { resumes: true },
    env: { POSTCANCEL_QUIET_MS: comesBack ? 10_000 : 500 },
  });
  const { transport } = await connect(host);
  const headers = {
    'content-type': 'application/json',
    accept: 'application/json, text/event-stream',
    'mcp-session-id': transport.sessionId,
    'mcp-protocol-version': transport.protocolVersion,
  };
  const body = JSON.stringify({ jsonrpc: '2.0', id: 99, method: 'tools/call', params: { name: 'leaky' } });
  const reader = (await fetch(`${host.url}/tools`, { method: 'POST', headers, body })).body.getReader();
  const [, id] = /^id: (.*)/m.exec(Buffer.from((await reader.read()).value).toString());
  await host.until(() => host.upstream.calls.length === 1);
  await reader.cancel();
  await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
  const leftAt = performance.now();
  await host.until(() => performance.now() > leftAt + 200);
  const resumed = comesBack && (await fetch(`${host.url}/tools`, { headers: { ...headers, 'last-event-id': id } }));
  host.upstream.release();
  if (resumed) expect(Buffer.from((await resumed.body.getReader().read()).value).toString()).toContain('"id":99');
  if (resumed) await expect.poll(() => host.metric('post_cancel_kept_seconds_total')).toBeGreaterThan(0.2);
  else expect(await host.work()).toBeGreaterThan(200);
  expect(await host.metric(ORPHANS)).toBe(Number(!comesBack));
});
