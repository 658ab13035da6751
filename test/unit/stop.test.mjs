import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { built, IS_FAST_TIER, library, ROOT } from '../support/paths.mjs';

const { CONDITIONS, coversRequest, coversTask, pauseBeforeRefusal, reasonToSpare } = built('stop/policy');
const { mayBeWaiting } = built('stop/waiters');
const { statementSent } = built('stop/locks');
const { isInTransaction } = built('observe/tasks/transactions');
const { effectOf } = built('observe/tasks/graphql');
const { isProvenModelCall, looksLikeModelCall } = built('observe/llm/proof');
const { apiOf } = built('observe/llm/recognise');
const { Prompt } = built('observe/llm/prompt');

const SEEDED = { seed: 18, numRuns: 3000 };
const KINDS = ['llm', 'http', 'db', 'process', 'interval', 'stream'];

describe('the policy', () => {
  const NEVER = 'isWrite hasDomain isShared isSwitchedOff inTransaction mayBePoller mayBeOthersJob mayBeAwaited'.split(
    ' ',
  );
  const ONLY_LLM = ['followsWrite', 'isOnErrorPath'];
  const rarely = fc.nat(7).map((value) => value === 3);
  const task = fc.record({
    kind: fc.constantFrom(...KINDS, 'socket', 'timer'),
    canBeStopped: rarely.map((value) => !value),
    doubt: fc.nat(9).map((value) => ({ 3: 'unproven', 4: 'in-use', 5: 'may-look-empty' })[value]),
    ...Object.fromEntries(
      [...NEVER, ...ONLY_LLM, 'holdsConnection', 'mayFeedWrite', 'isKept'].map((fact) => [fact, rarely]),
    ),
  });

  test('stops a task exactly when it is asked to and no guarantee stands against it', () => {
    const [stoppedKinds, reasons] = [new Set(), new Set()];
    fc.assert(
      fc.property(fc.subarray(KINDS), task, (kinds, facts) => {
        const { kind } = facts;
        const isAsked = facts.canBeStopped && kinds.includes(kind) && !facts.isKept;
        const risks = [
          ...NEVER,
          'doubt',
          ...(kind === 'llm' ? [] : ONLY_LLM),
          kind !== 'db' && 'holdsConnection',
          kind !== 'stream' && 'mayFeedWrite',
        ];
        const reason = reasonToSpare(facts);
        expect([coversTask({ kinds }, facts), !reason]).toEqual([isAsked, !risks.some((risk) => facts[risk])]);
        if (isAsked) (reason ? reasons : stoppedKinds).add(reason ?? kind);
      }),
      SEEDED,
    );
    expect([stoppedKinds, reasons]).toEqual([new Set(KINDS), new Set(CONDITIONS.map(([reason]) => reason))]);
  });

  test('has its reasons in the docs, in its own order', () => {
    const rows = readFileSync(join(ROOT, 'docs/stopping.md'), 'utf8').split('## What it spares')[1];
    expect([...rows.matchAll(/^\| `([\w-]+)` \|/gm)].map(([, reason]) => reason)).toEqual(
      CONDITIONS.map(([reason]) => reason),
    );
  });
});

test.for([
  ['came during the request', { idleSince: 1500 }, 2000, true],
  ['came during the request, however long ago', { idleSince: 1500 }, 60_000, true],
  ['was idle before it', { idleSince: 500 }, 2000, true],
  ['came just after the disconnect', { idleSince: 2010 }, 2020, true],
  ['has only just come, well after the disconnect', { idleSince: 2100 }, 2120, false],
  ['came after the disconnect and has started nothing', { idleSince: 2100 }, 2300, true],
  ['came after the disconnect and sleeps', { idleSince: 2100, hasTimer: true }, 2300, false],
])('whether a request that %s may be waiting', ([, other, time, expected]) => {
  expect(mayBeWaiting(other, 2000, time)).toBe(expected);
});

test.for([
  ['select pg_advisory_lock(1); select pg_advisory_lock(2); select pg_advisory_unlock(2)', true],
  ['select pg_advisory_lock(1), pg_advisory_lock(1); select pg_advisory_unlock(1)', true],
  ['select pg_advisory_lock(id) from jobs; select pg_advisory_unlock(7)', true],
  ["select get_lock('a', 1); lock tables t read; unlock tables", true],
  ['select pg_advisory_unlock(1); select pg_try_advisory_lock_shared(1)', true],
  [
    'select pg_advisory_lock(1); select pg_advisory_lock(2); select pg_advisory_unlock(2), pg_advisory_unlock(1)',
    false,
  ],
  ['select pg_advisory_lock(id) from jobs; select pg_advisory_unlock_all()', false],
  ['lock tables a read; lock tables b read; unlock tables', false],
  ['select pg_advisory_xact_lock(1)', false],
])('after %s, a lock is still held: %s', ([statements, isHeld]) => {
  const request = {};
  for (const sql of statements.split(';')) statementSent(request, sql);
  expect(isInTransaction(request)).toBe(isHeld);
});

test.for([
  ['OpenAI/JS 6.49.0', { package: 'openai', callee: '@langchain/openai' }, true],
  ['node', undefined, true],
  ['ai-sdk/openai/3.0.141', undefined, false],
  ['node', { package: '@ai-sdk/provider-utils', callee: 'ai' }, false],
  ['OpenAI/JS 6.49.0', { package: 'openai', callee: 'some-agent-kit' }, false],
])('a caller with the user agent %s and the origin %j throws an early error: %s', ([agent, origin, expected]) => {
  expect(built('cancel/callers').throwsEarlyErrors(agent, origin)).toBe(expected);
});

test.for([
  ['www.googleapis.com/upload/youtube/v3/videos', { snippet: {} }, 'no'],
  ['translation.googleapis.com/v3/images/generations', { prompt: 'a' }, 'no'],
  ['shop.azure-api.net/invoices/generate', { order: 17 }, 'no'],
  ['shop.azure-api.net/sms/v1/messages', { to: '555-0100' }, 'no'],
  ['shop.cognitiveservices.azure.com/surveys/7/responses', { answers: [] }, 'no'],
  ['me--app.modal.run/videos', { prompt: 'a' }, 'no'],
  ['erp.test/model/sale.order/invoke', { method: 'confirm' }, 'no'],
  ['ci.test/deployments/7/completions', { status: 'done' }, 'no'],
  ['help.test/chat/completions', { chat: 7 }, 'no'],
  ['help.test/chat/completions', '', 'no'],
  ['erp.test/model/sale.order/invoke', { prompt: 'Confirm?' }, 'counted'],
  ['cars.test/v1/chat', { model: 'Corolla', message: 'Is it sold?' }, 'counted'],
  ['gateway.test/v1/chat/completions', undefined, 'counted'],
  ['shop.azure-api.net/openai/deployments/dall-e/images/generations', { prompt: 'a' }, 'counted'],
  ['shop.azure-api.net/openai/deployments/gpt/chat/completions', { messages: [] }, 'proven'],
  ['gateway.test/v1/responses', { model: 'gpt-4.1', input: 'hi' }, 'proven'],
  ['gateway.test/model/us.meta.llama3/invoke', { prompt: 'hi' }, 'proven'],
  ['gateway.test/v1beta/models/gemini:generateContent', { contents: [] }, 'proven'],
  ['us-east5-aiplatform.googleapis.com/v1/models/imagen:predict', undefined, 'proven'],
  ['api.openai.com/v1/chat/completions', undefined, 'proven'],
])('a POST to %s with %j is a model call: %s', ([url, body, expected]) => {
  const { host, pathname } = new URL(`https://${url}`);
  const [api, prompt] = [apiOf(pathname, host), new Prompt()];
  if (body) prompt.add(JSON.stringify(body));
  prompt.isComplete = body !== undefined;
  const isCounted = api && looksLikeModelCall(api, prompt.facts());
  expect(!isCounted ? 'no' : isProvenModelCall(api, prompt.facts()) ? 'proven' : 'counted').toBe(expected);
  prompt.release();
});

describe('GraphQL', () => {
  const BOTH = 'query Cart { cart } mutation Buy { buy }';

  test.for([
    [{ query: '{ cart { mutation } }' }, 'reads'],
    [{ query: '# mutation {\nquery ($a: In = { b: "mutation {" }) @live { cart(a: """ } mutation { """) }' }, 'reads'],
    [{ query: BOTH, operationName: 'Cart' }, 'reads'],
    [[{ query: '{ a }' }, { query: 'query { b }' }], 'reads'],
    [{ query: BOTH, operationName: 'Buy' }, 'may-write'],
    [{ query: BOTH }, 'may-write'],
    [{ query: 'fragment F on Order { id } mutation { buy { ...F } }' }, 'may-write'],
    [[{ query: '{ a }' }, { query: 'mutation{buy}' }], 'may-write'],
    [[{ query: '{ a }' }, { id: 7 }], 'may-write'],
    [{ query: 'mutation { buy' }, 'may-write'],
    [{ extensions: { persistedQuery: { sha256Hash: 'a' } } }, 'may-write'],
    [{ documentId: 'a' }, 'may-write'],
    [{ operations: [{ query: 'mutation { buy }' }] }, 'may-write'],
    ['mutation { buy }', 'may-write'],
    ['query=mutation%20%7Bbuy%7D', 'may-write'],
    [{ query: 'mutation rates in flies', limit: 3 }, 'other'],
    [{ query: { match_all: {} } }, 'other'],
  ])('%j: %s', ([body, effect]) => {
    expect(effectOf(typeof body === 'string' ? body : JSON.stringify(body), '/api')).toBe(effect);
  });

  test("the URL's parameters can pick or bring a mutation", () => {
    const body = JSON.stringify({ query: BOTH, operationName: 'Cart' });
    expect([effectOf(body, '/?operationName=Buy'), effectOf('', '/?query=mutation{buy}')]).toEqual([
      'may-write',
      'may-write',
    ]);
  });

  test.skipIf(IS_FAST_TIER)('agrees with the reference parser on which operation runs', () => {
    const { getOperationAST, parse } = library('graphql');
    const definition = fc.tuple(
      fc.constantFrom('query', 'mutation', 'subscription', 'fragment'),
      fc.constantFrom('', '($a: In = { query: "}" })', ' @live(if: { a: 1 })', ' # mutation {\n'),
      fc.constantFrom('{ mutation { id } }', '{ a(b: "\\" } query {") }', '{ a(b: """ \\""" } """) }'),
    );
    fc.assert(
      fc.property(fc.array(definition, { minLength: 1, maxLength: 4 }), fc.nat(3), (parts, picked) => {
        const query = parts
          .map(([type, head, body], index) => `${type} N${index}${type === 'fragment' ? ' on T' : head}${body}`)
          .join(',');
        const operationName = `N${picked}`;
        const runs = getOperationAST(parse(query), operationName)?.operation;
        fc.pre(runs !== undefined);
        expect(effectOf(JSON.stringify({ query, operationName }), '/')).toBe(
          runs === 'mutation' ? 'may-write' : 'reads',
        );
      }),
      { ...SEEDED, numRuns: 300 },
    );
  });
});

test('only a named route is stopped, and not after a timeout or a normal close', () => {
  const rules = { namesRoute: (route) => route === '/chat' };
  const covered = (facts) =>
    coversRequest(rules, { route: '/chat', reason: 'client-gone', routeKept: false, ...facts });
  const changes = [{}, { route: '/other' }, { routeKept: true }, { reason: 'closed' }, { reason: 'timed-out' }];
  expect(changes.map((facts) => covered(facts))).toEqual([true, false, false, false, false]);
});

test('refusals slow down to one a second', () => {
  expect([0, 3, 4, 7, 8, 5000].map((count) => pauseBeforeRefusal(count))).toEqual([0, 0, 4, 256, 1000, 1000]);
});
