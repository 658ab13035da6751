import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, serve, writeProgram } from '../support/host.mjs';
import { provider } from '../support/llm-clients.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

describe('the price table', () => {
  // Loaded before the agent, as Node's permission model is.
  const REFUSAL =
    "require('worker_threads').Worker = function () { throw new Error('Access to this API has been restricted'); };";

  function service({ require, plain, upstream, ready, say }) {
    process.on('worker', () => say('a worker'));
    const server = plain(async (req, res) => {
      if (req.url === '/quit') {
        server.close();
        res.setHeader('connection', 'close');
        return res.end(String(Object.keys(require.cache).some((file) => file.includes('genai-prices'))));
      }
      const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
      const reply = await fetch(`${upstream}/v1/chat/completions`, { method: 'POST', body });
      setTimeout(ready, 50);
      return res.end(await reply.text());
    });
  }

  test.for([
    ['allowed', 'false'],
    ['refused', 'true'],
  ])(
    'prices the first leak where threads are %s, unseen by the host, which still exits',
    async ([threads, isLoaded]) => {
      const args = [...(threads === 'refused' ? ['--require', writeProgram(REFUSAL)] : []), ...PRELOAD];
      const host = await serve(service, { args, upstream: await provider('chat') });
      await host.leave('/chat', { signs: 2 });
      await host.workOnceReleased();
      expect(await host.metric('post_cancel_cost_usd_total')).toBeCloseTo((60 * 8) / 1e6, 9);
      await expect.poll(() => host.logs).toMatchObject([{ tokens: 60 }]);
      expect([await host.get('/quit'), host.said, (await host.done).code]).toEqual([isLoaded, [], 0]);
    },
  );
});

describe('a large source map', () => {
  const SOURCE = `import express from 'express';
import { Pool } from 'tarn';
const { parse } = JSON;
JSON.parse = (text, reviver) => (text.length > 200_000 && console.log('said "parsed here"'), parse(text, reviver));
const app = express();
app.get('/chat', async (_, res) => {
  res.end(await (await fetch(process.env.UPSTREAM + '/hold')).text());
});
app.get('/pool', async () => {
  const pool = new Pool({ create: async () => ({}), destroy() {}, min: 0, max: 1, reapIntervalMillis: 20 });
  pool.release(await pool.acquire().promise);
  console.log('ready');
});
app.listen(Number(process.env.PORT), '127.0.0.1');`;

  async function start(sourcemap, env) {
    const source = writeProgram(SOURCE, { name: 'app.ts' });
    const file = join(dirname(source), 'bundle.cjs');
    buildSync({ entryPoints: [source], outfile: file, bundle: true, platform: 'node', sourcemap });
    return { host: await serve(null, { file, env }), site: `${source}:7:24` };
  }

  test.for(['linked', 'inline', 'external'])(
    'that is %s is read on another thread, and the first leak has its line everywhere',
    async (sourcemap) => {
      const collector = await startUpstream();
      const { host, site } = await start(sourcemap, otelEnv(collector));
      await host.leave('/chat');
      await host.workOnceReleased();
      expect(await host.findings()).toMatchObject([{ site, count: 1, estimatedCount: 0 }]);
      await expect.poll(() => host.logs).toMatchObject([{ tasks: [{ site }] }]);
      await expect
        .poll(() => spansAt(collector).flatMap((span) => span.attributes['postcancel.site'] ?? []))
        .toEqual([site]);
      expect(host.said).toEqual([]);
    },
  );

  test("a library's interval is not blamed while the map is being read", async () => {
    const { host } = await start('linked', { POSTCANCEL_WATCH_MS: 2000 });
    await host.leave('/pool');
    expect([await host.work(), await host.metric(ORPHANS)]).toEqual([0, 0]);
  });
});
