import { spawnSync } from 'node:child_process';
import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { REQUESTS, serve } from '../support/host.mjs';
import { needs } from '../support/processes.mjs';

test('promtool complains of nothing but the two public _ms names', async (context) => {
  const promtool = needs(context, 'promtool', 'prometheus');
  const host = await serve(({ require, listen, hold }) =>
    listen(require('express')().get(/^\/"odd\\\n"|x/, async (_, res) => res.end(await hold()))),
  );
  await host.leave('/x');
  await host.workOnceReleased();
  const { stderr } = spawnSync(promtool, ['check', 'metrics'], {
    input: await host.agent('/metrics'),
    encoding: 'utf8',
  });
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => line.split(' ')[0]),
  ).toEqual(['cancellation_latency_ms', 'post_cancel_work_ms']);
});

describe("the agent's port", () => {
  const status = (host, path, headers, method) =>
    new Promise((resolve) =>
      http.request(host.agentUrl + path, { headers, method }, (res) => resolve(res.resume().statusCode)).end(),
    );
  const quiet = ({ plain }) => plain((_, res) => res.end());

  test('refuses a foreign Host on loopback', async () => {
    const host = await serve(quiet);
    for (const path of ['/', '/findings', '/metrics'])
      expect(await status(host, path, { host: 'rebound.example' })).toBe(403);
    expect(await status(host, '/findings', { host: 'localhost:1' })).toBe(200);
    expect(await status(host, '/nothing')).toBe(404);
    expect(await status(host, '/metrics', {}, 'POST')).toBe(405);
    expect(await host.metric(REQUESTS)).toBe(0);
  });

  test('beyond loopback serves only /metrics without the token', async () => {
    const open = await serve(quiet, { env: { POSTCANCEL_HOST: '0.0.0.0' } });
    expect([
      await status(open, '/metrics', { host: 'service:19464' }),
      await status(open, '/findings', { authorization: 'Bearer ' }),
    ]).toEqual([200, 403]);
    const host = await serve(quiet, { env: { POSTCANCEL_HOST: '0.0.0.0', POSTCANCEL_TOKEN: 'open sesame' } });
    for (const path of ['/', '/findings', '/summary', '/checks']) {
      expect(await status(host, path, { authorization: 'Bearer wrong' })).toBe(401);
      expect(await status(host, path, { authorization: 'Bearer open sesame' })).toBe(200);
      expect(await status(host, path, { authorization: `Basic ${btoa('anyone:open sesame')}` })).toBe(200);
    }
  });
});
