import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { until } from '../support/processes.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';

const WebSocket = library('ws');

describe('ws', () => {
  function service({ require, listen, hold, say }) {
    const server = listen(require('http').createServer());
    const verifyClient = ({ req }) => req.url !== '/refused';
    new (require('ws').WebSocketServer)({
      server,
      verifyClient,
      perMessageDeflate: { threshold: 0, concurrencyLimit: 1 },
    }).on('connection', (socket) => {
      const scope = require('postcancel').currentScope();
      socket.on('message', (message) => {
        say(require('postcancel').currentScope() === scope);
        hold(String(message) === 'fixed' ? { signal: scope.signal } : {}).then(
          (text) => socket.send(text),
          () => {},
        );
      });
    });
  }

  async function open(host, path) {
    const socket = new WebSocket(`ws://127.0.0.1:${host.port}${path}`, { perMessageDeflate: { threshold: 0 } });
    onTestFinished(() => socket.terminate());
    await once(socket, 'open');
    return socket;
  }

  test.for(['close', 'terminate'])("work that a message started is its session's, which ends by %s", async (how) => {
    const host = await serve(service);
    const [gone, stays] = [await open(host, '/room/1'), await open(host, '/stays')];
    await host.started(() => [stays.send('work'), gone.send('work'), gone.send('fixed'), stays.send('work')], 4);
    const left = performance.now();
    gone[how]();
    await host.expectTimedOrphans(left, 1, { route: '/room/:id' });
    expect([
      await host.metric(ORPHANS),
      await host.metric(REQUESTS),
      await host.metric(REQUESTS, { protocol: 'websocket', outcome: how === 'close' ? 'closed' : 'disconnected' }),
    ]).toEqual([1, 1, 1]);
    expect(host.said).toEqual([true, true, true, true]);
  });

  test('a refused handshake is no disconnect', async () => {
    const host = await serve(service);
    await expect(open(host, '/refused')).rejects.toThrow('401');
    await host.reaches(REQUESTS, { outcome: 'completed' }, 1);
    expect(await host.metric(REQUESTS)).toBe(1);
  });
});

test.for([[['websocket']], [['polling']], [['polling', 'websocket']]])(
  'a socket.io session over %j is one request',
  async ([transports]) => {
    const host = await serve(({ require, listen, hold, say }) => {
      new (require('socket.io').Server)(listen(require('http').createServer())).on('connection', (socket) => {
        const scope = require('postcancel').currentScope();
        socket.on('ask', () => hold(say([require('postcancel').currentScope() === scope, scope.signal.aborted])));
      });
    });
    const client = library('socket.io-client').io(host.url, { transports, reconnection: false });
    onTestFinished(() => client.close());
    await until(() => client.connected && client.io.engine.transport.name === transports.at(-1));
    await host.started(() => client.emit('ask'));
    client.close();
    await host.workOnceReleased();
    expect([await host.metric(REQUESTS), await host.metric(ORPHANS, { route: '/socket.io', kind: 'http' })]).toEqual([
      1, 1,
    ]);
    expect(host.said).toEqual([[true, false]]);
  },
);

test("graphql-ws's complete cancels one operation, and its neighbour on the socket gets its answer", async () => {
  const host = await serve(
    ({ require, plain, hold }) => {
      const { currentScope } = require('postcancel');
      const schema = require('graphql').buildSchema(
        'type Query { a: Int } type Subscription { leaky: String, scoped: String }',
      );
      const subscription = {
        async *leaky() {
          yield { leaky: await hold() };
        },
        async *scoped() {
          yield { scoped: await hold({ signal: currentScope().signal }).catch(() => '') };
        },
      };
      require('graphql-ws/use/ws').useServer(
        { schema, roots: { subscription } },
        new (require('ws').WebSocketServer)({ server: plain() }),
      );
    },
    { env: SHORT_QUIET },
  );
  const client = library('graphql-ws').createClient({
    url: `ws://127.0.0.1:${host.port}/graphql`,
    webSocketImpl: library('ws'),
    lazy: false,
  });
  onTestFinished(() => client.dispose());
  const answers = [];
  const subscribe = (query) =>
    host.started(() =>
      client.subscribe({ query }, { next: ({ data }) => answers.push(data), error() {}, complete() {} }),
    );
  const ends = [await subscribe('subscription Scoped { scoped }'), await subscribe('subscription Leaky { leaky }')];
  await subscribe('subscription Wanted { scoped }');
  for (const end of ends) end();
  await host.reaches('orphaned_tasks', { route: '/graphql' }, 1);
  host.upstream.release();
  await host.work(2);
  await host.reaches(REQUESTS, { protocol: 'operation', outcome: 'completed' }, 1);
  await expect.poll(() => answers).toEqual([{ scoped: '{}' }]);
  expect(host.upstream.calls.map(({ aborted }) => aborted)).toEqual([true, false, false]);
  expect([await host.findings(), await host.metric(ORPHANS)]).toMatchObject([[{ procedure: 'Leaky', count: 1 }], 1]);
});
