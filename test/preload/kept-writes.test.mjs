import { once } from 'node:events';
import { expect, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';

test('a write is not told to abort, and the setting that its advice gives keeps it', async () => {
  const service = ({ plain, upstream }) =>
    plain((_, res) => fetch(`${upstream}/charge?ms=600`, { method: 'POST' }).then(() => res.end()));
  const host = await serve(service);
  await host.leave();
  await host.work();
  const [{ cause, operation, advice }] = await host.findings();
  expect([cause, operation, advice]).toEqual([
    'write',
    'POST',
    expect.stringMatching(/^Does this POST change anything.*keep\(\).*If it only reads/),
  ]);
  const kept = await serve(service, {
    upstream: host.upstream,
    env: { ...SHORT_QUIET, POSTCANCEL_KEEP: /POSTCANCEL_KEEP='([^']+)/.exec(advice)[1] },
  });
  await kept.leave();
  await expectClean(kept, '/');
  expect(advice).toContain(`POSTCANCEL_KEEP='/->127.0.0.1:${host.upstream.port}/POST'`);
});

test('a WebSocket that is closed normally is no disconnect, and its writes are kept', async () => {
  const host = await serve(({ require, plain, upstream }) =>
    new (require('ws').WebSocketServer)({ server: plain() }).on('connection', (socket) =>
      socket.on('message', (method) => fetch(`${upstream}/hold`, { method: String(method) })),
    ),
  );
  for (const [path, method, code] of [
    ['/sensor', 'POST', 1000],
    ['/sensor', 'POST'],
    ['/reads', 'GET', 1000],
    ['/tab', 'POST', 1001],
  ]) {
    const socket = new (library('ws').WebSocket)(host.url + path);
    await once(socket, 'open');
    await host.started(() => socket.send(method));
    socket.close(code);
  }
  await host.reaches('orphaned_tasks', {}, 2);
  host.upstream.release();
  await host.work(2);
  expect([
    await host.metric(REQUESTS, { outcome: 'closed' }),
    await host.metric(REQUESTS, { outcome: 'disconnected' }),
  ]).toEqual([3, 1]);
  expect((await host.findings()).map(({ route }) => route).toSorted()).toEqual(['/reads', '/tab']);
  expect(await host.metric('post_cancel_kept_seconds_total', { route: '/sensor' })).toBeGreaterThan(0);
});
