import http from 'node:http';
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { expectClean, HELD, SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

/** Sends the start of a file in a form, and disconnects once the service has shown that many signs of work. */
async function leaveUpload(host, path, bytes, signs) {
  const headers = { 'content-type': 'multipart/form-data; boundary=edge', 'content-length': 1e8 };
  const request = http.request(host.url + path, { agent: false, method: 'POST', headers }).on('error', () => {});
  const head = '--edge\r\nContent-Disposition: form-data; name="f"; filename="f.bin"\r\n\r\n';
  await host.started(() => request.write(head + 'a'.repeat(bytes)), signs);
  request.destroy();
}

test('a handler that waits for the rest of an upload is held, until it moves on', async () => {
  const host = await serve(
    ({ require, plain, ready }) => {
      const waiting = [];
      plain(async (req, res) => {
        if (req.url === '/give-up') return res.end(waiting.forEach((resolve) => resolve()));
        const parser = require('busboy')({ headers: req.headers }).on('file', (_, file) => {
          file.on('error', () => {}).resume();
          ready();
        });
        if (req.url === '/fixed')
          await require('stream/promises')
            .pipeline(req, parser)
            .catch(() => {});
        else await new Promise((resolve) => req.pipe(parser).on('close', resolve, waiting.push(resolve))); // LEAK
        res.end();
      });
    },
    { env: SHORT_QUIET },
  );
  for (const path of ['/leaky', '/fixed']) await leaveUpload(host, path, 1000);
  await host.reaches(HELD, { route: '/leaky', kind: 'handler' }, 1);
  expect(await host.findings()).toMatchObject([{ cause: 'upload', held: true, wastedMs: 0, site: host.siteOf() }]);
  await expectClean(host, '/fixed');
  await host.get('/give-up');
  await host.reaches(HELD, {}, 0);
});

test("aborting the request's own multipart upload is kept, and deleting something else is a write", async () => {
  const upstream = await startUpstream({
    '': (_, res) =>
      res.req.method === 'DELETE'
        ? setTimeout(() => res.writeHead(204).end(), 500)
        : res.end('<InitiateMultipartUploadResult><UploadId>u1</UploadId></InitiateMultipartUploadResult>'),
  });
  const host = await serve(
    ({ require, plain, upstream: endpoint, closed, ready }) => {
      const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
      const s3 = new (require('@aws-sdk/client-s3').S3)({
        endpoint,
        credentials,
        region: 'test',
        forcePathStyle: true,
      });
      plain(async (req, res) => {
        const file = { Bucket: 'files', Key: 'report' };
        const { UploadId } = await s3.createMultipartUpload(file);
        await closed(res, req.resume(), ready());
        if (req.url === '/aborts') await s3.abortMultipartUpload({ ...file, UploadId });
        else await s3.deleteObject({ ...file, Key: 'report-of-last-year' });
        res.end();
      });
    },
    { upstream, env: { ...SHORT_QUIET, AWS_EC2_METADATA_DISABLED: 'true' } },
  );
  await leaveUpload(host, '/deletes', 10, 2);
  await host.work();
  await leaveUpload(host, '/aborts', 10, 2);
  await expectClean(host, '/aborts');
  expect(await host.metric('post_cancel_kept_seconds_total', { route: '/aborts' })).toBeGreaterThan(0.45);
  expect(await host.findings()).toMatchObject([{ route: '/deletes', cause: 'write', operation: 'DELETE' }]);
});
