// What a call is taken for: a read or a write, a provider's or an ordinary one, and a cancel's error or a failure.
import { expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { paths, service, SPARED, STOPPED, stopping } from '../support/stopping.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

test.for(
  Object.entries({
    'a redirect that is not followed': "await fetch(orders + '/303', { method: 'POST', redirect: 'manual' })",
    'a redirect that is refused': "await fetch(orders + '/303', { method: 'POST', redirect: 'error' }).catch(() => {})",
    'a redirect that is followed': "await call('/orders/303', 'POST')",
    'a reset': "await call('/orders/reset', 'POST', '{}').catch(() => {})",
    'a body that is never read': "await fetch(orders + '/open', { method: 'POST', body: '{}' })",
  }),
)('a write that is answered with %s spares the read after it', async ([, write]) => {
  const upstream = await startUpstream({
    '/303': (_, res) => res.writeHead(303, { location: '/done' }).end(),
    '/reset': (_, res) => res.destroy(),
    '/open': (_, res) => res.write('start'),
  });
  const handler = `if (req.url === '/buy') ${write}; const reading = call('/hold' + req.url); setTimeout(ready, 30); await reading;`;
  const host = await serve(service(handler, "const orders = process.env.UPSTREAM + '/orders';"), {
    env: stopping('http'),
    upstream,
  });
  await host.leave('/look', { signs: 2 });
  await host.reaches(STOPPED, { route: '/look' }, 1);
  await host.leave('/buy', { signs: write.includes("call('/orders/303'") ? 4 : 3 });
  await host.reaches(SPARED, { route: '/buy', reason: 'after-write' }, 1);
  expect(await host.metric(STOPPED)).toBe(1);
});

test.for([
  ['/v1/predictions', { features: [1] }, 'http write'],
  ['/v1/predictions', { version: 'abc', input: {} }, 'llm remote-job'],
  ['/forum/threads/7/runs', { laps: 3 }, 'http write'],
  ['/v1/threads/thread_7/runs', { assistant_id: 'asst_1' }, 'llm remote-job'],
  ['/survey/responses', { background: true, answers: [] }, 'http write'],
  ['/hr/requests/42/cancel', {}, 'http write'],
  ['/v0.1/configurations', {}, 'http write'],
  ['/v0.4/traces', {}, 'http write'],
  ['/api/7/envelope/', {}, 'http write'],
])('on a host that is not known, a POST to %s with %j is: %s', async ([path, body, expected]) => {
  const upstream = await startUpstream({ '.': (call, res) => call.released.then(() => res.end('{}')) });
  const handler = `await call('${path}', 'POST', '${JSON.stringify(body)}');`;
  const host = await serve(service(handler), { env: SHORT_QUIET, upstream });
  await host.leave();
  await host.reaches(ORPHANS, {}, 1);
  await expect
    .poll(async () => (await host.findings()).map(({ kind, cause }) => `${kind} ${cause}`))
    .toEqual([expected]);
});

test("a call outside every request is a model's only if its body names one", async () => {
  const setup = `const post = (body) => call('/v1/chat/completions', 'POST', body);
    setTimeout(() => [CHAT, CHAT, '{"done":true}'].forEach(post), 100);`;
  const host = await serve(service('', setup));
  await host.reaches('post_cancel_unowned_tasks_total', { kind: 'llm' }, 2);
  await host.reaches('post_cancel_unowned_tasks_total', { kind: 'http' }, 1);
});

test("after a stop, isCancel is true of the stop's error and of those made from it, and of no other", async () => {
  const handler = `const error = await call('/hold').catch((caught) => caught);
    const { isCancel, currentScope } = require('postcancel');
    class OrderCancelledError extends Error {}
    const errors = {
      own: error,
      wrapped: new Error('No answer', { cause: error }),
      quoted: new Error('The SDK failed: ' + (error.cause ?? error).message),
      abort: new DOMException('Gone', 'AbortError'),
      bug: new TypeError('x is not a function'),
      failure: new Error('The disk is full'),
      named: new OrderCancelledError('cancelled'),
    };
    say(Object.keys(errors).filter((name) => isCancel(errors[name], currentScope().signal)));`;
  const host = await serve(service(handler, "require('postcancel');"), { env: stopping('http') });
  await host.leave();
  await expect.poll(() => host.said).toEqual([['own', 'wrapped', 'quoted', 'abort']]);
});

test('a misspelt stop setting leaves stop mode off, and says so', async () => {
  const env = stopping('http', { POSTCANCEL_STOP_PERCENTAGE: '0' });
  const host = await serve(service("await call('/hold');"), { env });
  await host.leave();
  await host.workOnceReleased();
  expect(paths(host)).toEqual(['hold']);
  expect(host.output.stderr).toContain('Stop mode is off until its settings are corrected.');
});

test.for(['express', 'fastify'])('under %s, an interval that one request starts for all is shared', async (name) => {
  const host = await serve(
    ({ require, listen, ready, closed }, framework) => {
      let served = 0;
      async function rates(res) {
        if (++served === 9) await closed(res, ready(setInterval(() => {}, 20)));
        return 'ok';
      }
      if (framework === 'express')
        listen(require('express')().get('/rates', async (_, res) => res.send(await rates(res))));
      else
        require('fastify')()
          .get('/rates', (_, reply) => rates(reply.raw))
          .listen({ port: process.env.PORT, host: '127.0.0.1' });
    },
    { data: name, env: SHORT_QUIET },
  );
  for (let sent = 0; sent < 8; sent++) await host.get('/rates');
  const leaving = new AbortController();
  await host.started(() => void host.get('/rates', leaving).catch(() => {}));
  await host.get('/rates');
  leaving.abort();
  await expect.poll(() => host.metric('post_cancel_shared_seconds_total', { kind: 'interval' })).toBeGreaterThan(0);
  expect(await host.metric(ORPHANS)).toBe(0);
});
