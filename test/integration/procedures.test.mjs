import { describe, expect, test } from 'vitest';
import { serve } from '../support/host.mjs';

describe('a finding names the procedure, and nothing else of the request', () => {
  async function proceduresAfter(host, requests) {
    for (const [path, options] of requests) await host.leave(path, options);
    await expect.poll(() => host.metric('orphaned_tasks')).toBeGreaterThanOrEqual(requests.length);
    expect(await host.agent('/summary')).not.toContain('hunter2');
    return (await host.findings()).map(({ procedure }) => procedure).toSorted();
  }
  const post = (path, body, headers) => [path, { body: JSON.stringify(body), headers }];

  test('GraphQL', async () => {
    const host = await serve(({ require, plain, hold }) => {
      const { createSchema, createYoga } = require('graphql-yoga');
      plain(
        createYoga({
          logging: false,
          schema: createSchema({
            typeDefs: 'type Query { slow(word: String): String }',
            resolvers: { Query: { slow: () => hold() } },
          }),
        }),
      );
    });
    const requests = [
      post('/graphql', { query: 'query Feed { slow(word: "hunter2") }' }),
      post('/graphql', { query: 'query A { slow } query B { slow }', operationName: 'B' }),
      post('/graphql', { query: '{ slow }' }),
      [`/graphql?query=${encodeURIComponent('query Read { slow }')}`],
    ];
    expect(await proceduresAfter(host, requests)).toEqual(['B', 'Feed', 'Read', 'anonymous']);
  });

  test('tRPC', async () => {
    const host = await serve(({ require, listen, hold }) => {
      const t = require('@trpc/server').initTRPC.create();
      const router = t.router({
        quick: t.procedure.query(() => 1),
        reports: t.router({ aVeryLongNameForTheYearlyReport: t.procedure.query(() => hold()) }),
      });
      listen(require('@trpc/server/adapters/standalone').createHTTPServer({ router, basePath: '/trpc/' }));
    });
    const name = 'reports.aVeryLongNameForTheYearlyReport';
    expect(await proceduresAfter(host, [[`/trpc/${name}?input="hunter2"`], [`/trpc/${name},quick?batch=1`]])).toEqual([
      `quick,${name}`,
      name,
    ]);
  });

  test('MCP, and not a search', async () => {
    const host = await serve(({ require, listen, hold }) =>
      listen(
        require('express')()
          .use(require('express').json())
          .post('/:any', () => hold()),
      ),
    );
    const call = {
      jsonrpc: '2.0',
      id: 1,
      method: 'tools/call',
      params: { name: 'lookup', arguments: { word: 'hunter2' } },
    };
    expect(await proceduresAfter(host, [post('/tools', call), post('/search', { query: 'hunter2' })])).toEqual([
      'lookup',
      null,
    ]);
  });
});
