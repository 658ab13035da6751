import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { sharedMariadb, sharedPostgres } from '../support/servers.mjs';
import { expectClean, HELD, SHORT_QUIET } from '../support/twins.mjs';

const postgres = sharedPostgres();
const mariadb = sharedMariadb();

test.for(['pg-cursor', 'mysql2'])(
  'the unread rows of %s are held at their line, with no time',
  async (name, context) => {
    const port = await (name === 'mysql2' ? mariadb : postgres)(context);
    const host = await serve(
      async ({ require, plain, ready, closed }, data) => {
        const options = { host: '127.0.0.1', port: data.port, user: 'postgres' };
        plain(async (req, res) => {
          let close;
          if (data.name === 'mysql2') {
            const connection = require('mysql2').createConnection({ ...options, database: 'information_schema' });
            await connection.promise().connect();
            const rows = connection.query("select repeat('a', 999) from COLLATIONS a, COLLATIONS b").stream();
            await require('node:events').once(rows, 'readable');
            close = () => connection.destroy();
          } else {
            const client = new (require('pg').Client)(options);
            await client.connect();
            const cursor = client.query(new (require('pg-cursor'))('select * from generate_series(1, 999)'));
            await cursor.read(10);
            close = () => cursor.close();
          }
          await closed(res, setTimeout(ready, 100));
          if (req.url === '/closes') await close();
          res.end();
        });
      },
      { data: { name, port }, env: SHORT_QUIET },
    );
    for (const path of ['/closes', '/leaves']) await host.leave(path);
    await host.reaches(HELD, { route: '/leaves' }, 1);
    expect(await host.findings()).toMatchObject([
      {
        cause: 'open-cursor',
        held: true,
        wastedMs: 0,
        site: host.siteOf(name === 'mysql2' ? '.stream()' : 'generate_series(1, 999)'),
      },
    ]);
    await expectClean(host, '/closes');
  },
);
