import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { scratchFolder } from '../support/processes.mjs';

describe.for(['download', 'gzipped download', 'upload'])('an aborted %s', (direction) => {
  function service({ require, plain, ready }, { what, file }) {
    const fs = require('fs');
    plain((req, res) => {
      const middle = what === 'gzipped download' ? [require('zlib').createGzip()] : [];
      const streams =
        what === 'upload' ? [req, fs.createWriteStream(file)] : [fs.createReadStream('/dev/urandom'), ...middle, res];
      if (req.url === '/pipe') streams.reduce((from, to) => from.pipe(to));
      else require('stream').pipeline(streams, () => {});
      streams[0].once('data', ready);
    });
  }
  const start = () => serve(service, { data: { what: direction, file: join(scratchFolder(), 'upload') } });
  const request = direction === 'upload' ? { body: 'half', headers: { 'content-length': 100 } } : {};

  test('leaves its file open with pipe()', async () => {
    const host = await start();
    await host.leave('/pipe', request);
    await host.reaches('post_cancel_held', { kind: 'stream' }, 1);
    expect([await host.metric(ORPHANS, { kind: 'stream' }), await host.metric('orphaned_tasks')]).toEqual([1, 0]);
    expect(await host.findings()).toMatchObject([
      { count: 1, wastedMs: 0, advice: expect.stringContaining('pipeline()') },
    ]);
  });

  test('leaves nothing with pipeline()', async () => {
    const host = await start();
    await host.leave('/pipeline', request);
    await host.expectNoWaste();
  });
});
