import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { APPS, build, PRELOAD_BY_PATH, project } from '../support/apps.mjs';
import { serve } from '../support/host.mjs';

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
  const host = await serve(source, { name });
  expect(await findingIn(host)).toMatchObject({ route: '/rooms/:room/feed', site: host.siteOf(HOLD) });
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
