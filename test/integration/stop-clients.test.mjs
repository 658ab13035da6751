import http2 from 'node:http2';
import { describe, expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { ANSWER, CLIENTS, provider } from '../support/llm-clients.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { sharedMariadb, sharedPostgres } from '../support/servers.mjs';
import { startUpstream } from '../support/upstream.mjs';

const STOPPED = 'post_cancel_stopped_total';
const [postgres, mariadb] = [sharedPostgres(), sharedMariadb()];
// These check what happens and not how fast, and an SDK's first failure runs much code for the first time.
const SETTINGS = {
  POSTCANCEL_STOP: '/*',
  AWS_EC2_METADATA_DISABLED: 'true',
  LANGSMITH_TRACING: 'false',
};

/** No signal and no catch, on `node:http`: any error that reached the process would end it. */
const chatService = (client) => `import { createServer } from 'node:http'; import { once } from 'node:events';
const baseURL = process.env.UPSTREAM, messages = [{ role: 'user', content: 'hi' }];
${CLIENTS[client].replace("const { once } = await import('node:events');", '').replace('ChatOpenAI({', 'ChatOpenAI({ maxRetries: 1,').replace('streamText({', 'streamText({ maxRetries: 1,')}
createServer(async (req, res) => {
  let text = '';
  try {
    if (req.url === '/late') await once(res, 'close', console.log('ready'));
    for await (const piece of ask()) if (piece && (text += piece).length === ${ANSWER.slice(0, 40).join('').length}) console.log('ready');
    if (text) console.log('said "whole"');
    res.end(text);
  } finally {
    console.log('said "finally"');
  }
}).listen(process.env.PORT, '127.0.0.1');`;

describe.for([
  ['openai', 'chat'],
  ['openai responses', 'responses'],
  ['@anthropic-ai/sdk', 'anthropic'],
  ['@google/genai', 'gemini'],
  ['ai', 'chat'],
  ['LangChain', 'chat'],
  ['Bedrock Converse', 'converse'],
  ['Ollama through node:http', 'ollama'],
])('through %s', ([client, format]) => {
  test('a cut answer never looks whole, a later call is refused or cut, both settle, and a client that stays is unhurt', async () => {
    const upstream = await provider(format, {
      createServer: client.startsWith('Bedrock') ? http2.createServer : undefined,
    });
    const host = await serve(chatService(client), { name: 'app.mjs', upstream, env: SETTINGS });
    const staying = host.get('/stays');
    await host.until(() => host.signs === 2);
    await host.leave('/cut', { signs: 2 });
    await host.until(() => upstream.calls[1].end);
    await host.leave('/late');
    await host.work(2);
    // The AI SDK would end a refused stream like an empty one, so its call is sent, and cut at its first text.
    // So is a call of LangChain's whose stack leaves its caller in doubt.
    const sentLate = { ai: [1], LangChain: [0, 1] }[client] ?? [0];
    expect(host.said).toEqual(['finally', 'finally']);
    expect(sentLate).toContain(upstream.calls.length - 2);
    await host.until(() => upstream.calls.slice(1).every(({ end }) => end));
    expect([await host.metric(STOPPED, { route: '/cut' }), await host.metric(ORPHANS, { route: '/cut' })]).toEqual([
      1, 0,
    ]);
    expect(await host.metric(STOPPED, { route: '/late', kind: 'llm' })).toBeGreaterThan(0);

    upstream.release();
    expect([await staying, await host.get('/next')]).toEqual([ANSWER.join(''), ANSWER.join('')]);
    expect([
      await host.metric('post_cancel_agent_errors_total'),
      await host.metric('post_cancel_stop_switched_off_total'),
    ]).toEqual([0, 0]);
  });
});

test("the AI SDK's stream is left alone until its first text, so that it never ends like an empty answer", async () => {
  const [start] = streamOf(FORMATS.chat, ANSWER, 1, { input: 9 });
  const upstream = await startUpstream({
    async ''(call, res) {
      res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      await call.released;
      res.write(start);
    },
  });
  const host = await serve(
    `const model = require('@ai-sdk/openai').createOpenAI({ apiKey: 'test', baseURL: process.env.UPSTREAM }).chat('gpt-4.1');
    require('http').createServer(async () => {
      let text = '';
      try {
        for await (const part of require('ai').streamText({ model, prompt: 'hi', onError() {} }).textStream) text += part;
        console.log('said "ended"');
      } catch (error) {
        console.log('said', require('postcancel').isCancel(error) && text !== '');
      }
    }).listen(process.env.PORT, '127.0.0.1');`,
    { upstream, env: SETTINGS },
  );
  await host.leave();
  await host.reaches('orphaned_tasks', {}, 1);
  upstream.release();
  await host.until(() => host.said.length > 0);
  expect([host.said, await host.metric(STOPPED), await host.metric('post_cancel_stop_spared_total')]).toEqual([
    [true],
    1,
    0,
  ]);
});

test.for(
  Object.entries({
    fetch: '(await fetch(url)).text()',
    axios: "require('axios').get(url)",
    got: "(await import('got')).default(url, { retry: { limit: 0 } })",
    undici: "(await require('undici').request(url)).body.text()",
  }),
)(
  'a read through %s fails with an error that isCancel knows, before its head, in its body, and unsent',
  async ([, call]) => {
    const host = await serve(
      `const { isCancel } = require('postcancel'), read = async (url) => ${call};
    require('http').createServer(async (req, res) => {
      if (req.url === '/late') await require('events').once(res, 'close', console.log('ready')).then(() => new Promise(setImmediate));
      const error = await read(process.env.UPSTREAM + req.url).then(() => res.end(), (error) => error);
      // Outside the request, so that only the error itself can show what it is.
      seen.push(error);
    }).listen(process.env.PORT, '127.0.0.1');
    const seen = [];
    setInterval(() => seen.splice(0).forEach((error) => console.log('said', isCancel(error))), 10);`,
      { env: { ...SETTINGS, POSTCANCEL_STOP_KINDS: 'http' } },
    );
    for (const path of ['/hold', '/hold-body', '/late']) await host.leave(path);
    await host.work(3);
    await host.until(() => host.said.length === 3 && host.upstream.calls.every(({ end }) => end));
    await host.get('/next');
    expect(host.said.slice(0, 3)).toEqual([true, true, true]);
    expect(host.upstream.calls.map(({ path, aborted }) => [path, Boolean(aborted)])).toEqual([
      ['/hold', true],
      ['/hold-body', true],
      ['/next', false],
    ]);
    expect([await host.metric(STOPPED), await host.metric(ORPHANS)]).toEqual([3, 0]);
  },
);

describe.for([
  ['pg', postgres],
  ['mysql2', mariadb],
])('with %s', ([driver, server]) => {
  function service({ require, plain, ready, say }, { driver: name, port }) {
    const at = { host: '127.0.0.1', port };
    const pool =
      name === 'pg'
        ? new (require('pg').Pool)({ ...at, user: 'postgres', max: 1 })
        : require('mysql2/promise').createPool({ ...at, user: 'root', connectionLimit: 1 });
    const sleep = (seconds) => `select ${name === 'pg' ? 'pg_sleep' : 'sleep'}(${seconds})`;
    const soon = () => setTimeout(ready, 150);
    const routes = {
      '/read': () => pool.query(sleep(30), soon() && undefined),
      '/next': () => pool.query(sleep(0.4), soon() && undefined),
      '/write': () =>
        pool.query(
          name === 'pg' ? 'create temporary table t (a int)' : 'create database if not exists stopped',
          ready(),
        ),
      '/wait': () => pool.query('select 1', ready()),
      '/late': (res) =>
        require('events')
          .once(res, 'close', ready())
          .then(() => new Promise(setImmediate))
          .then(() => pool.query(sleep(30))),
      async '/transaction'() {
        const client = await (pool.getConnection?.() ?? pool.connect());
        for (const sql of ['begin', sleep(0.5), 'commit'])
          await client.query(sql, sql === 'begin' ? soon() && undefined : undefined);
        client.release();
      },
    };
    plain((req, res) =>
      routes[req.url](res)
        .then(
          () => 'done',
          (error) => error.code,
        )
        .then((how) => res.end(how, undefined, say([req.url, how]))),
    );
  }
  const start = async (context) =>
    serve(service, {
      data: { driver, port: await server(context) },
      env: { ...SETTINGS, POSTCANCEL_STOP_KINDS: 'db' },
    });

  test("a query's cancel never hits the connection's next user, and the pool stays usable", async (context) => {
    const host = await start(context);
    for (const path of ['/read', '/late', '/read']) {
      await host.leave(path);
      expect(await host.get('/next')).toBe('done');
    }
    expect(host.said.filter(([path]) => path !== '/next').map(([, how]) => how)).toEqual(
      Array(3).fill('POSTCANCEL_STOPPED'),
    );
    await host.reaches(STOPPED, { kind: 'db' }, 3);
  });

  test('a write is never stopped, nor its wait for the pool, nor a read in a transaction', async (context) => {
    const host = await start(context);
    await host.leave('/transaction');
    await host.leave('/wait');
    await host.leave('/write');
    await host.work(3);
    expect(Object.fromEntries(host.said)).toEqual({
      '/transaction': 'done',
      '/wait': 'POSTCANCEL_STOPPED',
      '/write': 'done',
    });
    expect(await host.get('/next')).toBe('done');
  });
});
