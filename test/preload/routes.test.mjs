import { expect, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';

const old = (name) => `../../old/node_modules/${name}`;

test.for(['express', 'express4'])('%s gives whole templates through mounts, errors and sub-apps', async (name) => {
  const host = await serve(
    ({ require, listen, hold }, packageName) => {
      const express = require(packageName);
      const ok = (_, res) => res.end();
      const files = express
        .Router()
        .get('/', ok)
        .get('/:file', ok)
        .get('/:file/fail', (_, __, next) => next(new Error('no')));
      const orgs = express
        .Router()
        .use('/files', files)
        .get('/slow', () => hold());
      const shared = express.Router().get('/ping', ok);
      const admin = express().get('/users/:user', ok);
      const app = express()
        .get('/', ok)
        .use('/orgs/:org', orgs)
        .use('/v1', shared)
        .use('/v2', shared)
        .use('/admin/:area', admin);
      listen(app.use((_error, _, res, __) => res.status(500).end()));
    },
    { data: name },
  );
  const paths = [
    '/',
    '/orgs/acme/files',
    '/orgs/orgs/files/a.txt?x=1',
    '/ORGS/a%20b/files/b.txt',
    '/orgs/acme/files/c/fail',
    '/v1/ping',
    '/v2/ping',
    '/admin/eu/users/ann',
    '/nothing/here',
  ];
  for (const path of paths) await host.get(path);
  await host.leave('/orgs/globex/slow');
  await expect
    .poll(() => host.routes())
    .toEqual([
      '/',
      '/admin/:area/users/:user',
      '/orgs/:org/files',
      '/orgs/:org/files/:file',
      '/orgs/:org/files/:file/fail',
      '/orgs/:org/slow',
      '/v1/ping',
      '/v2/ping',
      'other',
    ]);
});

test.for([
  ['Fastify 5', 'fastify'],
  ['Fastify 4', old('fastify')],
])('%s names a request that a hook refused or that left mid-upload', async ([, name]) => {
  const host = await serve(
    ({ require, ready }, packageName) => {
      const app = require(packageName)();
      app.addHook('onRequest', async (request, reply) => (request.method === 'GET' ? reply.code(401).send() : ready()));
      app.register(async (api) => api.all('/chat/:room', () => 'ok'), { prefix: '/api' });
      app.listen({ port: process.env.PORT, host: '127.0.0.1' });
    },
    { data: name },
  );
  await host.get('/api/chat/lobby');
  await host.leave('/api/chat/attic', { body: '{', headers: { 'content-length': 100 } });
  await host.reaches(REQUESTS, { route: '/api/chat/:room' }, 2);
  expect(await host.metric(REQUESTS, { outcome: 'disconnected' })).toBe(1);
});

test('a scan of random paths leaves room for real routes', async () => {
  const host = await serve(({ plain, ready }) => plain((req, res) => (req.url === '/leaks' ? ready() : res.end())));
  const word = (number) => [...String(number)].map((digit) => 'ghijklmnop'[digit]).join('');
  for (let number = 0; number < 300; number++) await host.get(`/${word(number)}`);
  for (let number = 0; number < 5; number++) await host.get(`/orders/${number}`);
  await host.leave('/leaks');
  await host.reaches(REQUESTS, {}, 306);
  const routes = await host.routes();
  expect(routes).toEqual(expect.arrayContaining(['/orders/:id', '/leaks', 'other']));
  expect(routes).toHaveLength(53);
  expect(await host.metric('post_cancel_dropped_total', { source: 'labels' })).toBe(252);
});
