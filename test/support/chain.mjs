import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { expectWithin, ORPHANS, serve } from './host.mjs';

export const KEY = 'a-key-that-only-the-tests-know';
const TOKENS = 'post_cancel_tokens_total';

/** Calls each of `next`, or else the model. It speaks `serves`, and calls by `calls`. */
export function hop({ require, listen, upstream, ready, say }, options) {
  const { next = [], calls = 'fetch', serves = 'http', streams, passes, keeps, writes, stream = true } = options;
  const question = JSON.stringify({ model: 'gpt-4.1', stream, messages: [{ role: 'user', content: 'Hi.' }] });
  const { currentScope, keep } = passes || keeps ? require('postcancel') : {};
  const sessions = calls === 'http2' && next.map((url) => require('http2').connect(url));
  const CLIENTS = {
    async fetch(url, body, signal) {
      const reply = await fetch(url, { method: 'POST', body, signal }); // LEAK fetch
      say([...reply.headers.keys()]);
      return reply.body;
    },
    http: (url, body, signal) =>
      new Promise((resolve, reject) => {
        const req = require('http').request(url, { method: 'POST', signal }, resolve); // LEAK http1
        req.on('response', (res) => res.on('end', () => say([res.rawHeaders, res.headersDistinct, res.trailers])));
        req.on('error', reject).end(body);
      }),
    http2: (_, body, signal, at) => sessions[at].request({ ':method': 'POST', ':path': '/ask' }, { signal }).end(body), // LEAK http2
  };
  async function work(write) {
    const signal = passes ? currentScope().signal : undefined;
    const urls = next.length > 0 ? next.map((url) => `${url}/ask`) : [`${upstream}/v1/chat/completions`];
    const call = async (url, at) => {
      for await (const _ of await CLIENTS[calls](url, next.length > 0 ? '{}' : question, signal, at)) {
        if (next.length === 0) ready();
        if (streams) write('.');
      }
    };
    const all = () => Promise.allSettled(urls.map((url, at) => call(url, at)));
    await (keeps ? keep('answer', all) : all());
    if (writes) await fetch(`${upstream}/history`, { method: 'PUT', body: '{}' });
  }
  if (serves !== 'streams')
    return listen(
      require(serves).createServer((_, res) => work((text) => res.write(text)).then(() => res.end('done'))),
    );
  listen(require('http2').createServer()).on('stream', async (answer) => {
    answer
      .on('error', () => {})
      .resume()
      .respond();
    await work((text) => answer.write(text));
    answer.end('done');
    answer.close();
  });
}

/** `next` are hosts, or anything else with a URL. */
export function serveHop(upstream, name, { next = [], env, program = hop, ...options } = {}) {
  const follow = next.map(({ url }) => new URL(url).host).join();
  return serve(program, {
    upstream,
    data: { ...options, next: next.map(({ url }) => url) },
    env: { OTEL_SERVICE_NAME: name, POSTCANCEL_CHAIN_KEY: KEY, POSTCANCEL_FOLLOW: follow, ...env },
  });
}

/** Disconnects from `front` in the pause of a held model, and gives the finding of the service that drops the cancel. */
export async function leaveInPause(front, dropper, { orphans = 1 } = {}) {
  const { upstream } = front;
  const leaving = new AbortController();
  const before = upstream.calls.length;
  fetch(`${front.url}/chat`, { signal: leaving.signal })
    .then((reply) => reply.text())
    .catch(() => {});
  await front.until(() => upstream.calls.length >= before + orphans);
  // The pause is this long on each side of the disconnect, so that the time on the wire does not matter.
  await sleep(400);
  leaving.abort();
  await dropper.reaches('orphaned_tasks', {}, orphans);
  await sleep(200);
  upstream.release();
  await dropper.work();
  return (await dropper.findings())[0];
}

/** The held model sends 60 tokens after the pause. Its closing events blur the split a little. */
export async function expectBookedOnce(dropper, others, calls = 1) {
  const tokens = await dropper.metric(TOKENS);
  expectWithin(tokens, [58 * calls, 63 * calls]);
  for (const name of ['post_cancel_cost_usd_total', 'post_cancel_avoidable_cost_usd_total'])
    expect(await dropper.metric(name)).toBeCloseTo(tokens * 8e-6, 4);
  for (const other of others) expect([await other.metric(TOKENS), await other.metric(ORPHANS)]).toEqual([0, 0]);
  for (const host of [dropper, ...others]) expect(await host.metric('post_cancel_agent_errors_total')).toBe(0);
}
