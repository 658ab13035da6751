import { describe, expect, test } from 'vitest';
import { PRELOAD, runNode, serve, writeProgram } from '../support/host.mjs';
import { accepts, freePort } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

function service({ require, plain, upstream, say, ready }, way) {
  const { currentScope, isCancel } = require('postcancel');
  const client = { apiKey: 'test', baseURL: `${upstream}/hold`, maxRetries: 0 };
  const chat = { model: 'gpt-4.1', max_tokens: 9, messages: [{ role: 'user', content: 'hi' }] };
  const ways = {
    openai: (signal) => new (require('openai'))(client).chat.completions.create(chat, { signal }),
    Anthropic: (signal) => new (require('@anthropic-ai/sdk'))(client).messages.stream(chat, { signal }).finalMessage(),
    Google: (abortSignal) =>
      new (require('@google/genai').GoogleGenAI)({
        apiKey: 'test',
        httpOptions: { baseUrl: client.baseURL },
      }).models.generateContent({ model: 'gemini', contents: 'hi', config: { abortSignal } }),
    ai: (abortSignal) =>
      require('ai').generateText({
        model: require('@ai-sdk/openai').createOpenAI(client).chat('m'),
        prompt: 'hi',
        abortSignal,
      }),
    LangChain: (signal) =>
      new (require('@langchain/openai').ChatOpenAI)({ apiKey: 'test', configuration: client }).invoke('hi', { signal }),
    S3: (abortSignal) =>
      new (require('@aws-sdk/client-s3').S3)({
        endpoint: upstream,
        region: 'test',
        forcePathStyle: true,
        credentials: { accessKeyId: 'a', secretAccessKey: 'b' },
      }).getObject({ Bucket: 'hold', Key: 'a' }, { abortSignal }),
    axios: (signal) => require('axios').get(`${upstream}/hold`, { signal }),
    got: (signal) => require('got').got(`${upstream}/hold`, { signal }),
    undici: (signal) => require('undici').request(`${upstream}/hold`, { signal }),
    'Promise.any': (signal) => Promise.any([1, 2].map(() => fetch(`${upstream}/hold`, { signal }))),
    'a pipeline to the response': (_, res) =>
      require('stream/promises').pipeline(new (require('stream').PassThrough)(ready()), res),
    'a body that is cut off': (signal) =>
      new Promise((resolve) =>
        require('http')
          .get(`${upstream}/hold-body`, { signal }, resolve)
          .on('error', () => {}),
      ).then((body) => body.toArray(ready())),
  };
  const events = {
    'http.get with no error listener': (signal) => require('http').get(`${upstream}/hold`, { signal }),
    'spawn with no error listener': (signal) =>
      require('child_process').spawn('sleep', ['60'], { signal }).on('spawn', ready),
    'throwIfAborted in a callback': (signal, res) =>
      ready(res.on('close', () => setTimeout(() => signal.throwIfAborted(), 1))),
  };
  plain(async (req, res) => {
    if (req.url === '/alive') return res.end('alive');
    const { signal } = currentScope();
    if (req.url === '/bug') return ready(res.on('close', () => setTimeout(() => null.field, 1)));
    if (events[way])
      return events[way](
        signal,
        res.on('close', () => setTimeout(say, 50, true)),
      );
    await ways[way](signal, res).catch((error) => {
      setImmediate(() => say(isCancel(error)));
      throw error;
    });
  });
}

test.for([
  'openai',
  'Anthropic',
  'Google',
  'ai',
  'LangChain',
  'S3',
  'axios',
  'got',
  'undici',
  'Promise.any',
  'a pipeline to the response',
  'a body that is cut off',
  'http.get with no error listener',
  'spawn with no error listener',
  'throwIfAborted in a callback',
])('what %s makes of a cancel does not end the process', async (way) => {
  const host = await serve(service, { data: way });
  await host.leave('/', { signs: way === 'a body that is cut off' ? 2 : 1 });
  await expect.poll(() => host.said).toEqual([true]);
  expect(await host.get('/alive')).toBe('alive');
});

test("a cancelled request's own bug still ends the process", async () => {
  const host = await serve(service);
  await host.leave('/bug');
  expect(await host.done).toMatchObject({ code: 1, stderr: expect.stringContaining('TypeError') });
});

describe('with the agent switched off', () => {
  const options = { env: { POSTCANCEL_ENABLED: 'false' }, waitForAgent: false };

  test('a fixed route still answers, cancels and cleans up, and no port opens', async () => {
    const host = await serve(({ require, listen, hold, say }) => {
      const { currentScope } = require('postcancel');
      listen(
        require('express')().get('/:how', async (req, res) => {
          currentScope().onCleanup(() => say(req.params.how));
          res.send(
            await currentScope().spawn('read', (signal) => (req.params.how === 'stays' ? 'ok' : hold({ signal }))),
          );
        }),
      );
    }, options);
    expect(await host.get('/stays')).toBe('ok');
    await host.leave('/leaves');
    await expect.poll(() => host.said).toEqual(['stays', 'leaves']);
    await host.until(() => host.upstream.calls[0].aborted);
    expect([await accepts(host.agentPort), host.logs]).toEqual([false, []]);
  });

  test('so does one that loads the API in the middle of its first request', async () => {
    const host = await serve(
      ({ require, plain }) =>
        plain(async (_, res) =>
          res.end(
            await require('postcancel')
              .currentScope()
              .spawn('read', () => 'ok'),
          ),
        ),
      options,
    );
    expect([await host.get(), await host.get()]).toEqual(['ok', 'ok']);
  });
});

test('with no scope, the error asks for the flag only if it is missing', async () => {
  const file = writeProgram(
    "try { require('postcancel').currentScope() } catch ({ message }) { console.log(message) }",
  );
  const [withFlag, without] = await Promise.all([PRELOAD, []].map((args) => runNode([...args, file]).done));
  expect([withFlag, without].map(({ stdout }) => [/runScope/.test(stdout), /--require/.test(stdout)])).toEqual([
    [true, false],
    [true, true],
  ]);
});

test('preloading the API in place of the agent is a warning', async () => {
  const run = async (...args) => (await runNode([...args, '-e', '0']).done).stderr;
  expect(await run('--require', 'postcancel')).toContain('Preload \\"postcancel/register\\"');
  expect(await run('--require', 'postcancel', ...PRELOAD)).toBe('');
});

test.for([
  [{ args: PRELOAD }],
  [{ args: ['--import=postcancel/register'] }],
  [{ env: { NODE_OPTIONS: '--no-warnings --require postcancel/register' } }],
  [{ env: { NODE_OPTIONS: '--import "postcancel/register"', POSTCANCEL_ENABLED: 'false' } }],
])('a Node child that starts in another folder lives: %j', async ([{ args = [], env }]) => {
  const child = writeProgram("console.log('child')");
  const parent = writeProgram(`require('child_process').fork(${JSON.stringify(child)}, { cwd: '/' })`);
  expect(await runNode([...args, parent], { env }).done).toMatchObject({ code: 0, stdout: 'child\n', stderr: '' });
});

test("Fastify lists the agent's hook under its name, and an injected request has a scope that is cleaned up", async () => {
  const file = writeProgram(async ({ require, say }) => {
    const app = require('fastify')().post('/', (request) => {
      const scope = require('postcancel').currentScope();
      scope.onCleanup(() => say('cleaned'));
      return scope.spawn('step', () => request.body);
    });
    say((await app.inject({ method: 'POST', url: '/', payload: { a: 1 } })).json());
    say(app.printRoutes({ includeHooks: true }).includes('postcancel()'));
  });
  const env = { POSTCANCEL_PORT: await freePort(), UPSTREAM: (await startUpstream()).url };
  const { stdout } = await runNode([...PRELOAD, file], { env }).done;
  expect(stdout.trim().split('\n').toSorted()).toEqual(['said "cleaned"', 'said true', 'said {"a":1}']);
});
