import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { sharedMongodb } from '../support/servers.mjs';
import { expectClean, HELD, SHORT_QUIET, workOf } from '../support/twins.mjs';

const mongodb = sharedMongodb();

/** Gives the server's address, and its own count of open cursors. The commands that are named take 700 ms. */
async function connect(context, failCommands) {
  const url = `mongodb://127.0.0.1:${await mongodb(context)}/${context.task.id.replaceAll(/\W/g, '')}`;
  const client = await library('mongodb').MongoClient.connect(url);
  const admin = (command) => client.db('admin').command(command);
  onTestFinished(() => client.close());
  await client
    .db()
    .collection('rows')
    .insertMany(Array.from({ length: 500 }, (_, n) => ({ n })));
  const data = { failCommands, blockConnection: true, blockTimeMS: 700 };
  await admin({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
  return { url, cursors: async () => Number((await admin({ serverStatus: 1 })).metrics.cursor.open.total) };
}

test('commands are reads or writes, have their line at the first leak, and heartbeats are no waste', async (context) => {
  const { url } = await connect(context, ['find', 'aggregate']);
  const host = await serve(
    ({ require, plain, ready, closed }, address) => {
      const client = new (require('mongodb').MongoClient)(address, { heartbeatFrequencyMS: 500 });
      const rows = client.db().collection('rows');
      plain(async (req, res) => {
        if (req.url === '/opens') return closed(res, ready(await client.connect()));
        setTimeout(ready, 100);
        if (req.url === '/find') await rows.findOne({});
        else await rows.aggregate([{ $limit: 1 }, ...(req.url === '/out' ? [{ $out: 'copy' }] : [])]).toArray();
        res.end();
      });
    },
    { data: url, env: SHORT_QUIET },
  );
  for (const path of ['/opens', '/find', '/aggregate', '/out']) {
    await host.leave(path);
    await workOf(host, path);
  }
  const findings = Object.fromEntries((await host.findings()).map((finding) => [finding.route, finding]));
  expect(findings).toEqual({
    '/find': expect.objectContaining({
      target: 'mongodb',
      operation: 'find',
      count: 1,
      cause: 'query',
      site: host.siteOf('rows.findOne('),
    }),
    '/aggregate': expect.objectContaining({ cause: 'query', site: host.siteOf('rows.aggregate(') }),
    '/out': expect.objectContaining({ cause: 'write', site: host.siteOf('rows.aggregate(') }),
  });
  await expectClean(host, '/opens');
});

test("mongoose's open cursor is held at its line, and closing one is no alarm", async (context) => {
  const { url, cursors } = await connect(context, ['killCursors']);
  const host = await serve(
    async ({ require, plain, ready, closed }, address) => {
      const mongoose = await require('mongoose').connect(address);
      const Row = mongoose.model('Row', new mongoose.Schema({ n: Number }));
      await Row.init();
      plain(async (req, res) => {
        const cursor = Row.find().batchSize(20).cursor();
        await closed(res, ready(await cursor.next()));
        if (req.url === '/closes') await cursor.close();
        res.end();
      });
    },
    { data: url, env: SHORT_QUIET },
  );
  await host.leave('/closes');
  await expectClean(host, '/closes');
  expect(await cursors()).toBe(0);
  await host.leave('/leaves');
  await host.reaches(HELD, { route: '/leaves' }, 1);
  expect(await cursors()).toBe(1);
  expect(await host.findings()).toMatchObject([
    { cause: 'open-cursor', held: true, wastedMs: 0, site: host.siteOf('.batchSize(20)') },
  ]);
});
