import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { built, library } from '../support/paths.mjs';
import { sharedRedis } from '../support/servers.mjs';
import { service, SPARED, STOPPED, stopping } from '../support/stopping.mjs';
import { expectClean, HELD, SHORT_QUIET } from '../support/twins.mjs';

const redis = sharedRedis();

test("Redis's reads are those that its server flags as read-only", async (context) => {
  const { isRedisRead } = built('observe/sql/redis-commands');
  const client = new (library('ioredis'))(await redis(context), '127.0.0.1');
  const commands = await client.command().finally(() => client.disconnect());
  const named = (flag, isRead) =>
    commands
      .filter(([name, , flags]) => flags.includes(flag) && isRedisRead(name.toUpperCase()) === isRead)
      .map(([name]) => name);
  expect([named('readonly', false), named('write', true), named('readonly', true).length > 70]).toEqual([[], [], true]);
});

test('a pipeline whose later command writes is a write, and spares the read that follows it', async (context) => {
  const setup = `const redis = new (require('ioredis'))({ port: ${await redis(context)} });`;
  const handler = "await redis.pipeline().get('a')[req.url.slice(1)]('b').exec(); await call('/hold');";
  const host = await serve(service(handler, setup), { env: stopping('http') });
  await host.leave('/get');
  await host.reaches(STOPPED, {}, 1);
  await host.leave('/incr');
  await host.reaches(SPARED, { route: '/incr', reason: 'after-write' }, 1);
});

test.for(['ioredis', 'redis'])(
  'a subscription through %s is held though nothing is published',
  async (name, context) => {
    const host = await serve(
      ({ require, plain, ready, closed }, { client, port }) => {
        const open = () =>
          client === 'redis'
            ? require(client)
                .createClient({ socket: { host: '127.0.0.1', port } })
                .connect()
            : new (require(client))({ port });
        const subscribe = (subscriber, channel) => subscriber.subscribe(channel, () => {});
        const left = [];
        let common;
        plain(async (req, res) => {
          if (req.url === '/end') return res.end(left.forEach((subscriber) => subscriber.quit()));
          if (req.url === '/for-everyone')
            return res.flushHeaders(ready(await (common ??= subscribe(await open(), 'all'))));
          const subscriber = await open();
          await subscribe(subscriber, 'news');
          await closed(res, ready());
          if (req.url === '/leaky') left.push(subscriber);
          else await subscriber.unsubscribe('news');
        });
      },
      { data: { client: name, port: await redis(context) }, env: SHORT_QUIET },
    );
    for (const path of ['/for-everyone', '/for-everyone', '/leaky', '/fixed']) await host.leave(path);
    await host.work(4);
    await host.reaches(HELD, {}, 1);
    expect((await host.findings()).filter(({ cause }) => cause !== 'shared')).toMatchObject([
      { route: '/leaky', kind: 'subscription', site: host.siteOf('subscriber.subscribe(') },
    ]);
    await expectClean(host, '/fixed');
    await host.get('/end');
    await host.reaches(HELD, {}, 0);
  },
);
