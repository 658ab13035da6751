import http2 from 'node:http2';
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { certificate } from '../support/tls.mjs';
import { expectClean, HELD, SHORT_QUIET, workOf } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

function service({ require, plain, upstream, closed, ready }, client) {
  const url = upstream.replace('http:', 'https:');
  // From Node 26 on, fetch speaks HTTP/2 by itself.
  const options = parseInt(process.versions.node) < 26 && {
    dispatcher: new (require('undici').Agent)({ allowH2: true }),
  };
  const session = require('http2').connect(url);
  const bodies = [];
  async function begin() {
    if (client === 'fetch') {
      const response = await fetch(url, { ...options });
      // undici cancels the body of a Response that has been collected.
      return Object.assign(response.body, { response });
    }
    const stream = session.request().on('error', () => {});
    await require('events').once(stream, 'response');
    return stream;
  }
  plain(async (req, res) => {
    const body = await begin();
    await closed(res, setTimeout(ready, 200));
    if (req.url === '/leaky') bodies.push(body);
    else void (body.cancel?.() ?? body.destroy());
    res.end();
  });
}

test.for(['fetch', 'http2'])(
  'a body that %s gets over HTTP/2, and that nobody reads, is held',
  async (client, context) => {
    const { key, cert, certFile } = certificate(context);
    const upstream = await startUpstream({ '': (_, res) => res.end(Buffer.alloc(5e6)) }, (handler) =>
      http2.createSecureServer({ key, cert }, handler).on('sessionError', () => {}),
    );
    const host = await serve(service, {
      data: client,
      upstream,
      env: { ...SHORT_QUIET, NODE_EXTRA_CA_CERTS: certFile },
    });
    for (const path of ['/fixed', '/leaky']) await host.leave(path, { signs: 2 });
    await host.reaches(HELD, { route: '/leaky' }, 1);
    expect(await workOf(host, '/leaky')).toBeLessThanOrEqual(50);
    expect(await host.findings()).toMatchObject([{ cause: 'unread-body', wastedMs: 0 }]);
    await expectClean(host, '/fixed');
  },
);
