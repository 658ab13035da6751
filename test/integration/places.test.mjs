import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { APPS, build, PRELOAD_BY_PATH, project } from '../support/apps.mjs';
import { ORPHANS, serve } from '../support/host.mjs';
import { inApp, ROOMY } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const HOLD = "(await fetch(process.env.UPSTREAM + '/hold')).text()";

/** Two clients leave two rooms, which are one finding. */
async function findingIn(host) {
  for (const room of ['kitchen', 'garden']) await host.leave(`/rooms/${room}/feed`);
  await host.reaches('orphaned_tasks', {}, 2);
  const findings = await host.findings();
  expect(findings).toMatchObject([{ count: 2 }]);
  return findings[0];
}

const serveBuilt = (cwd, ...file) =>
  serve(null, { cwd, file, args: PRELOAD_BY_PATH, env: { HOST: '127.0.0.1', NODE_ENV: 'production' } });

describe('a built app', { timeout: 240_000 }, () => {
  test.for([true, false])('SvelteKit, with source maps: %s', async (sourcemap) => {
    const cwd = project({
      'svelte.config.js':
        "import adapter from '@sveltejs/adapter-node'; export default { kit: { adapter: adapter({ precompress: false }) } };",
      'vite.config.js': `import { sveltekit } from '@sveltejs/kit/vite'; export default { plugins: [sveltekit()], build: { sourcemap: ${sourcemap} } };`,
      'src/app.html': '%sveltekit.head%%sveltekit.body%',
      'src/routes/rooms/[room]/feed/+server.js': `export async function GET() {\n  return new Response(await ${HOLD});\n}`,
    });
    await build(cwd, 'vite/bin/vite.js', 'build');
    expect(await findingIn(await serveBuilt(cwd, 'build/index.js'))).toMatchObject({
      route: '/rooms/[room]/feed',
      ...(sourcemap
        ? { site: expect.stringContaining('src/routes/rooms/[room]/feed/+server.js:2:'), siteNote: null }
        : { siteNote: expect.stringContaining('build.sourcemap') }),
    });
  });

  test('Nitro', async () => {
    const cwd = project({
      'nitro.config.js': "export default { compatibilityDate: '2025-01-01', sourceMap: true };",
      'routes/rooms/[room]/feed.js': `export default defineEventHandler(async () => {\n  return ${HOLD};\n});`,
    });
    await build(cwd, 'nitropack/dist/cli/index.mjs', 'build');
    expect(await findingIn(await serveBuilt(cwd, '.output/server/index.mjs'))).toMatchObject({
      route: '/rooms/:room/feed',
      site: expect.stringContaining('[room]/feed.js:2:'),
    });
  });

  test('React Router', async () => {
    const cwd = project({
      'package.json': JSON.stringify({ type: 'module', dependencies: { '@react-router/node': '*', isbot: '*' } }),
      'vite.config.js':
        "import { reactRouter } from '@react-router/dev/vite'; export default { plugins: [reactRouter()], build: { sourcemap: true } };",
      'app/root.jsx': "export { Outlet as default } from 'react-router';",
      'app/routes.js':
        "export default [{ path: 'rooms/:room', file: 'room.js', children: [{ path: 'feed', file: 'feed.js' }] }];",
      'app/room.js': "export { Outlet as default } from 'react-router';",
      'app/feed.js': `export async function loader() {\n  return new Response(await ${HOLD});\n}`,
    });
    await build(cwd, '@react-router/dev/bin.js', 'build');
    expect(
      await findingIn(await serveBuilt(cwd, join(APPS, '@react-router/serve/bin.js'), 'build/server/index.js')),
    ).toMatchObject({
      route: '/rooms/:room/feed',
      site: expect.stringContaining('app/feed.js:2:'),
    });
  });
});

const H3_1 = `http.createServer(h3.toNodeListener(h3.createApp().use(h3.createRouter().get('/rooms/:room/feed', h3.eventHandler(async () => ${HOLD}))))).listen(process.env.PORT, '127.0.0.1');`;

test.for([
  ['h3 1 as an ES module', 'app.mjs', `import * as h3 from 'h3'; import http from 'node:http'; ${H3_1}`],
  ['h3 1 as CommonJS', 'app.cjs', `const h3 = require('h3'), http = require('http'); ${H3_1}`],
  [
    'NestJS on Fastify',
    'app.mjs',
    `import 'reflect-metadata'; import { Controller, Get, Module } from '@nestjs/common'; import { NestFactory } from '@nestjs/core';
    import { FastifyAdapter } from '@nestjs/platform-fastify';
    class Rooms { async feed() { return ${HOLD}; } }
    Get(':room/feed')(Rooms.prototype, 'feed', Object.getOwnPropertyDescriptor(Rooms.prototype, 'feed'));
    Controller('rooms')(Rooms);
    class App {}
    Module({ controllers: [Rooms] })(App);
    await (await NestFactory.create(App, new FastifyAdapter(), { logger: false })).listen(Number(process.env.PORT), '127.0.0.1');`,
  ],
])('%s gives its template', async ([, name, source]) => {
  expect(await findingIn(await serve(source, { name }))).toMatchObject({ route: '/rooms/:room/feed', site: inApp });
});

test('h3 2 gives its template', async () => {
  const cwd = project({
    'own/app.mjs': `import { H3, serve } from 'h3';
      serve(new H3().get('/rooms/:room/feed', async () => ${HOLD}), { port: process.env.PORT, hostname: '127.0.0.1', silent: true });`,
    'own/node_modules/.keep': '',
  });
  symlinkSync(join(APPS, 'h3v2'), join(cwd, 'own/node_modules/h3'));
  expect(await findingIn(await serveBuilt(cwd, 'own/app.mjs'))).toMatchObject({ route: '/rooms/:room/feed' });
});

test('static files, literal segments, a RegExp and POSTCANCEL_ROUTES', async () => {
  const host = await serve(
    ({ require, listen }) => {
      const express = require('express4');
      const ok = (_, res) => res.end();
      listen(
        express()
          .use('/-/v2024', express.Router().get('/ping', ok))
          .get(/^\/files\/(\d+)\/?$/, ok)
          .use(ok),
      );
    },
    { env: { POSTCANCEL_ROUTES: '/img/:size/*' } },
  );
  for (const path of [
    '/src/a.js',
    '/src/views/b.js',
    '/c.css',
    '/@vite/client',
    '/@ann',
    '/-/v2024/ping',
    '/files/7',
    '/img/w_120/a/photo.jpg',
    '/openapi.json',
  ])
    await host.get(path);
  expect(await host.routes()).toEqual([
    '/*.css',
    '/-/v2024/ping',
    '/:id',
    '/@vite/client',
    '/files/:0',
    '/img/:size/*',
    '/openapi.json',
    '/src/*.js',
  ]);
});

describe('a finding names the procedure, and nothing else of the request', () => {
  async function proceduresAfter(host, requests) {
    for (const [path, options] of requests) await host.leave(path, options);
    await expect.poll(() => host.metric('orphaned_tasks')).toBeGreaterThanOrEqual(requests.length);
    expect(await host.agent('/summary')).not.toContain('hunter2');
    return (await host.findings()).map(({ procedure }) => procedure).toSorted();
  }
  const post = (path, body, headers) => [path, { body: JSON.stringify(body), headers }];

  test('GraphQL', async () => {
    const host = await serve(({ require, plain, hold }) => {
      const { createSchema, createYoga } = require('graphql-yoga');
      plain(
        createYoga({
          logging: false,
          schema: createSchema({
            typeDefs: 'type Query { slow(word: String): String }',
            resolvers: { Query: { slow: () => hold() } },
          }),
        }),
      );
    });
    const requests = [
      post('/graphql', { query: 'query Feed { slow(word: "hunter2") }' }),
      post('/graphql', { query: 'query A { slow } query B { slow }', operationName: 'B' }),
      post('/graphql', { query: '{ slow }' }),
      [`/graphql?query=${encodeURIComponent('query Read { slow }')}`],
    ];
    expect(await proceduresAfter(host, requests)).toEqual(['B', 'Feed', 'Read', 'anonymous']);
  });

  test('tRPC', async () => {
    const host = await serve(({ require, listen, hold }) => {
      const t = require('@trpc/server').initTRPC.create();
      const router = t.router({
        quick: t.procedure.query(() => 1),
        reports: t.router({ aVeryLongNameForTheYearlyReport: t.procedure.query(() => hold()) }),
      });
      listen(require('@trpc/server/adapters/standalone').createHTTPServer({ router, basePath: '/trpc/' }));
    });
    const name = 'reports.aVeryLongNameForTheYearlyReport';
    expect(await proceduresAfter(host, [[`/trpc/${name}?input="hunter2"`], [`/trpc/${name},quick?batch=1`]])).toEqual([
      `quick,${name}`,
      name,
    ]);
  });

  test('MCP, and not a search', async () => {
    const host = await serve(({ require, listen, hold }) =>
      listen(
        require('express')()
          .use(require('express').json())
          .post('/:any', () => hold()),
      ),
    );
    const call = {
      jsonrpc: '2.0',
      id: 1,
      method: 'tools/call',
      params: { name: 'lookup', arguments: { word: 'hunter2' } },
    };
    expect(await proceduresAfter(host, [post('/tools', call), post('/search', { query: 'hunter2' })])).toEqual([
      'lookup',
      null,
    ]);
  });
});

test('orphans with no stack are shared out among the lines that were seen, and the totals stay exact', async () => {
  const host = await serve(({ plain, upstream, ready }) =>
    plain((req) => {
      // Far more than there are stacks for.
      for (let call = 0; call < 150; call++) {
        fetch(`${upstream}/hold`);
        for (let twice = 0; twice < 2; twice++) fetch(`${upstream}/hold`);
      }
      ready(req);
    }),
  );
  await host.leave('/', { signs: 451 });
  await host.reaches(ORPHANS, {}, 450);
  const [often, seldom] = await host.findings();
  expect([often, seldom]).toMatchObject(Array(2).fill({ site: inApp, operation: 'GET' }));
  expect([often.count + seldom.count, Math.round(often.count / seldom.count), often.estimatedCount > 0]).toEqual([
    450,
    2,
    true,
  ]);
});

describe('every LLM call of an agent run gets a line', () => {
  const reply = (message) => ({
    id: 'a',
    model: 'gpt-4.1',
    choices: [{ index: 0, finish_reason: 'stop', message: { role: 'assistant', ...message } }],
  });
  const TOOL = {
    content: null,
    tool_calls: [{ id: 'c', type: 'function', function: { name: 'look', arguments: '{}' } }],
  };
  const RUNS = {
    LangGraph: [
      `import { ChatOpenAI } from '@langchain/openai'; import { MessagesAnnotation, StateGraph } from '@langchain/langgraph';
      const model = new ChatOpenAI({ apiKey: 'test', model: 'gpt-4.1', configuration: { baseURL } });
      const plan = async () => ({ messages: [await model.invoke('plan')] });
      const write = async () => ({ messages: [await model.invoke('write')] });
      const graph = new StateGraph(MessagesAnnotation).addSequence({ plan, write }).addEdge('__start__', 'plan').compile();
      const answer = () => graph.invoke({ messages: [] });`,
      [4, 5],
    ],
    'the OpenAI Agents SDK': [
      `import { Agent, OpenAIChatCompletionsModel, run, setTracingDisabled, tool } from '@openai/agents'; import OpenAI from 'openai';
      setTracingDisabled(true);
      const look = tool({ name: 'look', description: '', parameters: { type: 'object', properties: {}, required: [], additionalProperties: false }, execute: () => 'seen' });
      const agent = new Agent({ name: 'a', tools: [look], model: new OpenAIChatCompletionsModel(new OpenAI({ apiKey: 'test', baseURL }), 'gpt-4.1') });
      const answer = () => run(agent, 'hi');`,
      [7],
    ],
  };

  test.for(Object.keys(RUNS))('%s', async (name) => {
    const [source, lines] = RUNS[name];
    const upstream = await startUpstream({
      ''({ body }, res) {
        const answer = reply(body.includes('"tools"') && !body.includes('seen') ? TOOL : { content: 'done' });
        setTimeout(() => res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(answer)), 400);
      },
    });
    const host = await serve(
      `import { createServer } from 'node:http'; const baseURL = process.env.UPSTREAM + '/v1';\n${source}
      createServer(async (req, res) => res.end(req.url === '/run' && (await answer()) ? 'ok' : '')).listen(process.env.PORT, '127.0.0.1');`,
      { name: 'app.mjs', upstream, env: { ...ROOMY, OPENAI_AGENTS_DISABLE_TRACING: 1 } },
    );
    // The first few requests are followed anyway.
    for (let request = 0; request < 6; request++) await host.get();
    for (const leaks of [1, 2, 3]) await host.leave('/run').then(() => host.work(leaks));
    const findings = await host.findings();
    expect(findings.map(({ site }) => Number(/app\.mjs:(\d+)/.exec(site)?.[1])).toSorted()).toEqual(lines);
    expect(findings.reduce((sum, { count }) => sum + count, 0)).toBe(6);
  });
});
