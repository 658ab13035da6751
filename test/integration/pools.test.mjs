import { expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { sharedPostgres } from '../support/servers.mjs';
import { expectClean, HELD, SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const postgres = sharedPostgres();

test.for(['Sequelize', 'Knex'])(
  "an open transaction from %s's own pool is held until it ends",
  async (orm, context) => {
    const host = await serve(
      ({ require, plain, ready, closed }, { name, port }) => {
        const at = { host: '127.0.0.1', port, user: 'postgres' };
        const db =
          name === 'Knex'
            ? require('knex')({ client: 'pg', connection: at })
            : new (require('sequelize'))({ ...at, username: at.user, dialect: 'postgres', logging: false });
        let left;
        plain(async (req, res) => {
          if (req.url === '/end') return res.end(void (await left.rollback()));
          const transaction = await db.transaction();
          await closed(res, ready());
          if (req.url === '/fixed') await transaction.rollback();
          else left = transaction;
        });
      },
      { data: { name: orm, port: await postgres(context) }, env: SHORT_QUIET },
    );
    for (const path of ['/leaky', '/fixed']) await host.leave(path);
    await host.reaches(HELD, { route: '/leaky', kind: 'db' }, 1);
    expect(await host.findings()).toMatchObject([
      { target: 'postgresql', cause: 'not-released', wastedMs: 0, site: host.siteOf('db.transaction()') },
    ]);
    await expectClean(host, '/fixed');
    await host.get('/end');
    await host.reaches(HELD, {}, 0);
  },
);

test('a slow write and what closes its transaction are one orphan, which the advised setting keeps', async (context) => {
  const service = ({ require, plain, ready }, port) => {
    const pool = new (require('pg').Pool)({ host: '127.0.0.1', port, user: 'postgres' });
    plain(async (_, res) => {
      const client = await pool.connect();
      for (const sql of [
        'begin',
        'savepoint a',
        'create temp table t as select pg_sleep(0.5)::text',
        'release savepoint a',
        'commit',
      ])
        await client.query(sql, void (sql.startsWith('create') && ready()));
      res.end(client.release(true));
    });
  };
  const data = await postgres(context);
  const host = await serve(service, { data, env: SHORT_QUIET });
  await host.leave();
  await host.work();
  const findings = await host.findings();
  expect([await host.metric(ORPHANS), findings]).toMatchObject([
    1,
    [{ operation: 'CREATE', cause: 'write', count: 1 }],
  ]);
  const kept = await serve(service, {
    data,
    env: { ...SHORT_QUIET, POSTCANCEL_KEEP: /POSTCANCEL_KEEP='([^']+)/.exec(findings[0].advice)[1] },
  });
  await kept.leave();
  await expectClean(kept, '/');
});

test("the S3 client's unread bodies hold its pool", async () => {
  const host = await serve(
    ({ require, plain, ready, closed, upstream }) => {
      const s3 = new (require('@aws-sdk/client-s3').S3)({
        endpoint: upstream,
        region: 'test',
        forcePathStyle: true,
        credentials: { accessKeyId: 'a', secretAccessKey: 'b' },
      });
      plain(async (req, res) => {
        const { Body } = await s3.getObject({ Bucket: 'files', Key: 'a' });
        await closed(res, setTimeout(ready, 100));
        if (req.url === '/fixed') Body.destroy();
      });
    },
    {
      upstream: await startUpstream({ '': (_, res) => res.end(Buffer.alloc(5e6)) }),
      env: { ...SHORT_QUIET, AWS_EC2_METADATA_DISABLED: true },
    },
  );
  for (const path of ['/leaky', '/leaky', '/fixed']) await host.leave(path, { signs: 2 });
  await host.reaches(HELD, { route: '/leaky' }, 2);
  expect(await host.findings()).toMatchObject([{ cause: 'unread-body', count: 2, site: host.siteOf('s3.getObject(') }]);
  await expectClean(host, '/fixed');
});
