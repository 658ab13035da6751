import { describe, expect, onTestFinished, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';

const SDK = '@modelcontextprotocol/sdk';

function mcpServer({ require, plain, hold }, isStateful) {
  const { McpServer } = require('@modelcontextprotocol/sdk/server/mcp.js');
  const { StreamableHTTPServerTransport } = require('@modelcontextprotocol/sdk/server/streamableHttp.js');
  const { currentScope } = require('postcancel');
  const sessions = new Map();
  async function open() {
    const server = new McpServer({ name: 'tools', version: '1' });
    server.registerTool('leaky', {}, () => hold().then(() => ({ content: [] })));
    server.registerTool('scoped', {}, () => hold({ signal: currentScope().signal }).then(() => ({ content: [] })));
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: isStateful ? () => crypto.randomUUID() : undefined,
      onsessioninitialized: (id) => sessions.set(id, transport),
    });
    await server.connect(transport);
    return transport;
  }
  plain(async (req, res) => (sessions.get(req.headers['mcp-session-id']) ?? (await open())).handleRequest(req, res));
}

describe.for([true, false])('MCP, stateful: %s', (isStateful) => {
  async function connect(host, user) {
    const client = new (library(`${SDK}/client/index.js`).Client)({ name: 'user', version: '1' });
    const { StreamableHTTPClientTransport } = library(`${SDK}/client/streamableHttp.js`);
    const requestInit = { headers: { authorization: user } };
    await client.connect(new StreamableHTTPClientTransport(new URL(`${host.url}/tools`), { requestInit }));
    onTestFinished(() => client.close());
    return client;
  }
  const call = (host, client, name, signal) =>
    host.started(() => ({
      result: client.callTool({ name }, undefined, { signal }).then(
        () => 'answered',
        () => 'cancelled',
      ),
    }));

  test("a cancel ends that call alone, and not its neighbour or another client's with the same id", async () => {
    const host = await serve(mcpServer, { data: isStateful, env: SHORT_QUIET });
    const [first, second] = [await connect(host, 'a'), await connect(host, 'b')];
    const stop = new AbortController();
    const calls = [
      await call(host, first, 'scoped', stop.signal),
      await call(host, second, 'scoped'),
      await call(host, first, 'scoped'),
      await call(host, first, 'leaky', stop.signal),
    ];
    stop.abort();
    await host.reaches('orphaned_tasks', {}, 1);
    host.upstream.release();
    expect(await Promise.all(calls.map(({ result }) => result))).toEqual([
      'cancelled',
      'answered',
      'answered',
      'cancelled',
    ]);
    await host.work(2);
    await first.close();
    expect(host.upstream.calls.map(({ aborted }) => aborted)).toEqual([true, false, false, false]);
    expect(await host.findings()).toMatchObject([{ procedure: 'leaky', count: 1 }]);
    expect(await host.metric(REQUESTS, { method: 'POST', outcome: 'disconnected' })).toBe(2);
  });
});

test('a tool call over a stdio client has its own line, and cancelling it is clean', async () => {
  const host = await serve(
    async ({ require, plain, upstream }) => {
      const tool = `const server = new (require('@modelcontextprotocol/sdk/server/mcp.js').McpServer)({ name: 'a', version: '1' });
        server.registerTool('search', {}, ({ signal }) => fetch('${upstream}/hold', { signal }).then(() => ({ content: [] })));
        server.connect(new (require('@modelcontextprotocol/sdk/server/stdio.js').StdioServerTransport)());`;
      const { StdioClientTransport } = require('@modelcontextprotocol/sdk/client/stdio.js');
      const client = new (require('@modelcontextprotocol/sdk/client/index.js').Client)({ name: 'agent', version: '1' });
      await client.connect(new StdioClientTransport({ command: process.execPath, args: ['-e', tool] }));
      plain(async (req, res) => {
        const signal = req.url === '/fixed' ? require('postcancel').currentScope().signal : undefined;
        res.end(String(await client.callTool({ name: 'search' }, undefined, { signal }).catch(String)));
      });
    },
    { env: SHORT_QUIET },
  );
  await host.leave('/fixed');
  await expectClean(host, '/fixed');
  await host.leave('/leaky');
  await host.reaches('orphaned_tasks', { route: '/leaky' }, 1);
  host.upstream.release();
  await host.work(2);
  expect(await host.findings()).toMatchObject([
    { operation: 'tools/call', count: 1, site: host.siteOf("client.callTool({ name: 'search' }, undefined") },
  ]);
});
