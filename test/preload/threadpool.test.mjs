import { describe, expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { expectClean } from '../support/twins.mjs';

describe('the thread pool', () => {
  function service({ require, plain, ready, say }) {
    const { promisify } = require('util');
    const { pbkdf2, randomBytes } = require('crypto');
    const [hash, zlib, text] = [promisify(pbkdf2), require('zlib'), randomBytes(300_000).toString('hex')];
    const done = () => say(performance.timeOrigin + performance.now());
    // The first one burns enough CPU on a slow machine to be work.
    zlib.gzip('text', () => {});
    const jobs = {
      'crypto.pbkdf2': () => hash('word', 'salt', 2e6, 32, 'sha512').then(done),
      zlib: () => void zlib.brotliCompress(text, done),
    };
    return plain((req, res) => {
      ready();
      if (req.url === '/small') return res.on('close', () => setTimeout(zlib.gzip, 200, 'text', () => {}));
      return jobs[req.url.slice(1)]();
    });
  }

  test.for(['crypto.pbkdf2', 'zlib'])(
    '%s is work though the handler skips its answer, and a small job is not',
    async (target) => {
      const host = await serve(service, { env: { POSTCANCEL_QUIET_MS: 100 } });
      const left = await host.leave(`/${target}`);
      const work = await host.work();
      expect(work).toBeGreaterThan(0.8 * (host.said[0] - performance.timeOrigin - left));
      expect(await host.findings()).toMatchObject([
        {
          kind: 'threadpool',
          target,
          count: 1,
          site: host.siteOf(target === 'zlib' ? 'zlib.brotliCompress(' : "hash('word'"),
        },
      ]);
      await host.leave('/small');
      await expectClean(host, '/small');
    },
  );
});
