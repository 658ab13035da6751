import { describe, expect, onTestFinished, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';

describe('gRPC', () => {
  const grpc = library('@grpc/grpc-js');
  const same = (bytes) => bytes;

  async function connect() {
    const host = await serve(({ require, hold, sleep, ready }) => {
      const { Server, ServerCredentials, status } = require('@grpc/grpc-js');
      const server = new Server();
      const add = (name, type, handler) =>
        server.register(
          `/chat.v1.Chat/${name}`,
          handler,
          (bytes) => bytes,
          (bytes) => bytes,
          type,
        );
      add('Quick', 'unary', (_, done) => done(null, Buffer.from('ok')));
      add('Fails', 'unary', (_, done) => done({ code: status.NOT_FOUND }));
      add('Streams', 'serverStream', (call) => call.write(Buffer.from('a')) && call.end());
      add('Echoes', 'bidi', (call) => call.on('data', (data) => call.write(data)).on('end', () => call.end()));
      add('Holds', 'unary', (_, done) => hold().then(() => done(null, Buffer.from('late'))));
      add('Sleeps', 'unary', (call, done) =>
        ready(call.on('cancelled', () => sleep(200).then(() => done(null, Buffer.from('late'))))),
      );
      server.bindAsync(`127.0.0.1:${process.env.PORT}`, ServerCredentials.createInsecure(), () => {});
    });
    const client = new grpc.Client(`127.0.0.1:${host.port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    await new Promise((resolve) => client.waitForReady(Infinity, resolve));
    const unary = (name, options = {}, done = () => {}) =>
      client.makeUnaryRequest(`/chat.v1.Chat/${name}`, same, same, Buffer.from('hi'), options, done);
    return { host, client, unary };
  }

  test('a call that succeeds or fails is never a cancel', async () => {
    const { host, client, unary } = await connect();
    for (let round = 0; round < 5; round++) {
      for (const name of ['Quick', 'Fails'])
        await new Promise((resolve) => unary(name, { deadline: Date.now() + 60_000 }, resolve));
      await client.makeServerStreamRequest('/chat.v1.Chat/Streams', same, same, Buffer.from('hi')).toArray();
      await client.makeBidiStreamRequest('/chat.v1.Chat/Echoes', same, same).end(Buffer.from('hi')).toArray();
    }
    await host.reaches(REQUESTS, {}, 20);
    expect(await host.metric(REQUESTS, { protocol: 'grpc', outcome: 'completed' })).toBe(20);
  });

  test('a cancelled call is a disconnect, and its late answer is work', async () => {
    const { host, unary } = await connect();
    (await host.started(() => unary('Sleeps'))).cancel();
    expect(await host.work()).toBeGreaterThan(195);
    expect(await host.metric(REQUESTS, { route: '/chat.v1.Chat/Sleeps', outcome: 'disconnected' })).toBe(1);
  });

  test('an expired call is cancelled', async () => {
    const { host, unary } = await connect();
    unary('Holds', { deadline: Date.now() + 400 });
    await host.workOnceReleased();
    expect(await host.metric(REQUESTS, { route: '/chat.v1.Chat/Holds', outcome: 'cancelled' })).toBe(1);
    await expect.poll(() => host.logs).toMatchObject([{ reason: 'deadline', orphans: 1 }]);
  });
});
