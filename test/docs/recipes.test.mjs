import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scriptsOf, splitImports } from '../support/docs.mjs';
import { ORPHANS, serve, writeProgram } from '../support/host.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { LIBRARIES, NODE, ROOT } from '../support/paths.mjs';
import { runHeavy } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const [NEXT, NEST, PROXY] = scriptsOf('docs/recipes.md').map(({ code }) => splitImports(code));

const MODEL = `import { createOpenAI } from '@ai-sdk/openai';
const model = createOpenAI({ apiKey: 'test', baseURL: process.env.UPSTREAM }).chat('gpt-4.1'), question = 'hi';
`;
const NEXT_APP = {
  'package.json': '{"private":true}',
  'app/layout.js': 'export default function Layout({ children }) { return <html><body>{children}</body></html>; }',
  'app/recipe/route.js': `${NEXT.imports}${MODEL}const audit = { write: () => fetch(process.env.UPSTREAM + '/hold', { signal: currentSignal() }) };${NEXT.body}`,
  'app/whole/route.js': `${MODEL}import { generateText } from 'ai';
export async function POST() {
  const { text } = await generateText({ model, prompt: question });
  return new Response(text);
}`,
  'app/component/page.js': `${MODEL}import { generateText } from 'ai';
export const dynamic = 'force-dynamic';
export default async function Page() {
  const { text } = await generateText({ model, prompt: question });
  return <p>{text}</p>;
}`,
  'app/stream/[room]/route.js': `${MODEL}import { streamText } from 'ai';
export async function POST(request, { params }) {
  const abortSignal = (await params).room === 'fixed' ? request.signal : undefined;
  let pieces = 0;
  const result = streamText({ model, prompt: question, abortSignal, onChunk: () => void (++pieces === 40 && console.log('ready')) });
  result.consumeStream();
  return result.toTextStreamResponse();
}`,
};

test(
  'Next.js: the recipe stops its call and keeps after(), and each leak has its line',
  { timeout: 300_000 },
  async () => {
    const root = JSON.stringify(ROOT);
    const config = `export default { turbopack: { root: ${root} }, outputFileTracingRoot: ${root}, experimental: { cpus: 1, serverSourceMaps: true } };`;
    const cwd = dirname(writeProgram(config, { name: 'next.config.mjs' }));
    for (const [name, source] of Object.entries(NEXT_APP)) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      writeFileSync(join(cwd, name), source);
    }
    const next = join(LIBRARIES, 'node_modules/next/dist/bin/next');
    const env = { NEXT_TELEMETRY_DISABLED: '1' };
    const built = await runHeavy(NODE, [next, 'build'], {
      cwd,
      env: { ...process.env, ...env, NODE_ENV: 'production' },
    });
    expect(built.code, built.stderr).toBe(0);

    const [before, after] = streamOf(FORMATS.chat, Array(100).fill(' cat'), 40, { input: 9 });
    const upstream = await startUpstream({
      async completions(call, res) {
        const { stream } = JSON.parse(call.body);
        res.setHeader('content-type', stream ? 'text/event-stream' : 'application/json');
        if (stream) res.write(before);
        await call.released;
        res.end(stream ? after : JSON.stringify(FORMATS.chat.whole('Hi.', { input: 9, output: 100 })));
      },
    });
    const stopping = { ...env, POSTCANCEL_STOP: '/recipe', POSTCANCEL_STOP_KINDS: 'http' };
    const host = await serve(null, { file: [next, 'start', '-H', '127.0.0.1'], cwd, upstream, env: stopping });
    await host.leave('/recipe', { body: '{}' });
    await host.until(() => upstream.calls[0].aborted && upstream.calls[1]);
    await host.leave('/stream/fixed', { body: '{}', signs: 2 });
    await host.work();
    expect(await host.metric(ORPHANS)).toBe(0);

    const leaks = [
      ['/stream/leaky', '/stream/[room]', { body: '{}', signs: 2 }, '[room]/route.js:7:'],
      ['/whole', '/whole', { body: '{}' }, 'whole/route.js:5:'],
      ['/component', '/component', {}, 'component/page.js:6:'],
    ];
    for (const [path, route, options] of leaks)
      for (const orphans of [1, 2, 3]) {
        await host.leave(path, options);
        await host.reaches('orphaned_tasks', { route, kind: 'llm' }, orphans);
      }
    expect(upstream.calls[1]).toMatchObject({ path: '/hold' });
    expect(upstream.calls[1].aborted).toBeUndefined();
    upstream.release();
    await host.reaches('post_cancel_tokens_total', {}, 3 * (60 + 100 + 100));
    const findings = await host.findings();
    for (const [, route, , line] of leaks)
      expect(findings.filter((one) => one.route === route && one.kind === 'llm')).toMatchObject([
        { site: expect.stringContaining(line) },
      ]);
    expect([
      findings.filter(({ route }) => route === '/recipe'),
      (await host.metric('post_cancel_kept_seconds_total')) > 0,
    ]).toEqual([[], true]);
  },
);

test.for([
  ['Express', 'undefined'],
  ['Fastify', "new (await import('@nestjs/platform-fastify')).FastifyAdapter()"],
])('NestJS on %s: a disconnect logs nothing, and a real error still does', async ([, adapter]) => {
  const host = await serve(
    `${NEST.imports}import 'reflect-metadata'; import { Controller, Get, Module } from '@nestjs/common';
    import { NestFactory } from '@nestjs/core'; import axios from 'axios'; import { currentSignal } from 'postcancel';
    class Chat {
      async ask() { return (await axios.post(process.env.UPSTREAM + '/hold', { prompt: 'a secret' }, { signal: currentSignal() })).data; }
      fail() { throw new Error('a real fault'); }
    }
    for (const name of ['ask', 'fail']) Get(name)(Chat.prototype, name, Object.getOwnPropertyDescriptor(Chat.prototype, name));
    Controller()(Chat);
    class App {}
    Module({ controllers: [Chat] })(App);
    const nest = await NestFactory.create(App, ...[${adapter}].filter(Boolean), { logger: ['error'] });
    ${NEST.body}
    await nest.listen(process.env.PORT, '127.0.0.1');`,
    { name: 'app.mjs' },
  );
  await host.leave('/ask');
  await host.expectNoWaste();
  expect(host.output).toMatchObject({ stdout: '', stderr: '' });
  expect((await fetch(`${host.url}/fail`)).status).toBe(500);
  await host.until(() => host.output.stderr.includes('a real fault'));
});

test.for([
  ['with the recipe, a disconnect reaches the upstream', PROXY.body, true],
  ['without it, the call is an orphan', 'await app.register(proxy, { upstream: url });', false],
])('@fastify/http-proxy: %s', async ([, body, isFixed]) => {
  const host = await serve(
    `${PROXY.imports}import Fastify from 'fastify';
    const app = Fastify(), url = process.env.UPSTREAM;
    ${body}
    await app.listen({ port: process.env.PORT, host: '127.0.0.1' });`,
    { name: 'app.mjs' },
  );
  expect(await host.get('/quick')).toBe('{}');
  await host.leave('/hold');
  if (!isFixed) return host.reaches(ORPHANS, {}, 1);
  await host.until(() => host.upstream.calls[1].aborted);
  await host.expectNoWaste();
});
