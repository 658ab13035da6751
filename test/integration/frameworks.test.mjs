import { expect, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';

const HELPERS = `const hold = () => fetch(process.env.UPSTREAM + '/hold').then((reply) => reply.text());
const work = (name) => (name === 'quick' ? 'ok' : hold());
const port = Number(process.env.PORT);\n`;

const HONO = `const rooms = new Hono().get('/:room', async (c) => c.text(await work(c.req.param('room'))));
const app = new Hono().use('*', (_, next) => next()).route('/chat', rooms);
serve({ fetch: app.fetch, port, hostname: '127.0.0.1' });`;

const APPS = {
  Koa: [
    'app.mjs',
    `import Koa from 'koa'; import Router from '@koa/router';
    const router = new Router({ prefix: '/chat' }).get('/:room', async (ctx) => { ctx.body = await work(ctx.params.room); });
    new Koa().use(router.routes()).listen(port, '127.0.0.1');`,
  ],
  'Hono as an ES module': [
    'app.mjs',
    `import { Hono } from 'hono'; import { serve } from '@hono/node-server';\n${HONO}`,
  ],
  'Hono as CommonJS': [
    'app.cjs',
    `const { Hono } = require('hono'); const { serve } = require('@hono/node-server');\n${HONO}`,
  ],
  NestJS: [
    'app.mjs',
    `import 'reflect-metadata'; import { Controller, Get, Module, Param } from '@nestjs/common'; import { NestFactory } from '@nestjs/core';
    class Chat { room(name) { return work(name); } }
    Param('room')(Chat.prototype, 'room', 0);
    Get(':room')(Chat.prototype, 'room', Object.getOwnPropertyDescriptor(Chat.prototype, 'room'));
    Controller('chat')(Chat);
    class App {}
    Module({ controllers: [Chat] })(App);
    await (await NestFactory.create(App, { logger: false })).listen(port, '127.0.0.1');`,
  ],
};

test.for(Object.keys(APPS))('%s gives its template and true figures', async (framework) => {
  const [name, source] = APPS[framework];
  const host = await serve(HELPERS + source, { name });
  expect(await host.get('/chat/quick')).toBe('ok');
  const left = await host.leave('/chat/lobby');
  await host.expectTimedOrphans(left);
  expect(await host.routes()).toEqual(['/chat/:room']);
  expect(await host.findings()).toMatchObject([
    { route: '/chat/:room', count: 1, site: expect.stringContaining(`${name}:1:`) },
  ]);
});

test("Fastify's healthy requests are counted exactly, by method, beside errors and a disconnect", async () => {
  const host = await serve(`${HELPERS}
    const handler = async ({ params }, reply) => (params.room === 'bad' ? reply.code(500).send('no') : work(params.room));
    require('fastify')().route({ method: ['GET', 'DELETE'], url: '/chat/:room', handler }).listen({ port, host: '127.0.0.1' });`);
  async function sendHealthy() {
    for (let round = 0; round < 20; round++)
      await Promise.all([
        host.get('/chat/quick'),
        host.get('/chat/bad'),
        host.get('/chat/quick', { method: 'DELETE' }),
      ]);
  }
  await sendHealthy();
  await host.leave('/chat/lobby');
  await sendHealthy();
  await host.workOnceReleased();
  await sendHealthy();
  await host.reaches(REQUESTS, { route: '/chat/:room', method: 'GET', outcome: 'completed' }, 120);
  await host.reaches(REQUESTS, { route: '/chat/:room', method: 'DELETE', outcome: 'completed' }, 60);
  expect(await host.metric(REQUESTS)).toBe(181);
});

test('Koa, which never writes to a closed response, still shows a late handler', async () => {
  const host = await serve(({ require, listen, sleep, closed, ready }) =>
    listen(
      new (require('koa'))().use(async (ctx) => {
        await closed(ctx.res, ready()).then(() => sleep(150));
        ctx.body = 'late';
      }),
    ),
  );
  await host.leave();
  expect(await host.work()).toBeGreaterThan(145);
});

test('a Hono stream that is left while it waits for drain is no stuck handler', async () => {
  const host = await serve(({ require, ready }) => {
    const app = new (require('hono').Hono)().get(
      '/',
      () =>
        new Response(
          new ReadableStream({
            async pull(stream) {
              await new Promise(setImmediate);
              stream.enqueue(new Uint8Array(16 << 20));
              setTimeout(ready, 20);
            },
          }),
        ),
    );
    require('@hono/node-server').serve({ fetch: app.fetch, port: process.env.PORT, hostname: '127.0.0.1' });
  });
  await host.leave();
  await host.expectNoWaste();
});

test('an MCP tool call over streamable HTTP', async () => {
  const host = await serve(
    `${HELPERS}import express from 'express';
    import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
    import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
    express().use(express.json()).post('/mcp/:tenant', async (req, res) => {
      const server = new McpServer({ name: 'tools', version: '1' });
      for (const name of ['quick', 'slow']) server.registerTool(name, {}, async () => ({ content: [{ type: 'text', text: await work(name) }] }));
      const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
      res.on('close', () => server.close());
      await server.connect(transport);
      await transport.handleRequest(req, res, req.body);
    }).listen(port, '127.0.0.1');`,
    { name: 'app.mjs' },
  );
  const call = (name) => ({
    method: 'POST',
    headers: { accept: 'application/json, text/event-stream', 'content-type': 'application/json' },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name } }),
  });
  expect(await host.get('/mcp/acme', call('quick'))).toContain('"text":"ok"');
  const left = await host.leave('/mcp/acme', call('slow'));
  await host.expectTimedOrphans(left);
  expect(await host.findings()).toMatchObject([{ route: '/mcp/:tenant', kind: 'http', count: 1 }]);
  expect(await host.metric(REQUESTS, { outcome: 'completed' })).toBe(1);
});
