import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { PROBES } = built('observe/probes/manifest');
const { probesNamed } = built('kernel/declaration');

function readConfig(env) {
  const { disable, ...config } = built('base/config/read').readConfig(env);
  return { ...config, disabled: probesNamed(disable, PROBES, config.warnings) };
}

const { matcher } = built('base/text/patterns');
const { foldPath, pathOf } = built('observe/routes/fold');
const { printable } = built('base/text/printable');

test.for([
  ['POSTCANCEL_STOP_PERCENTAGE', []],
  ['POSTCANCEL_SOTP_PERCENT', []],
  ['postcancel_stop_kinds', []],
  ['POST_CANCEL_STOP_ONLY_ON_MONDAYS', []],
  ['POSTCANCEL_KEEPS', []],
  ['POSTCANCEL_LOGLEVEL', ['/chat']],
])('beside the misspelt %s, stop mode covers %j', ([name, stop]) => {
  expect(readConfig({ POSTCANCEL_STOP: '/chat', [name]: '1' }).stop).toEqual(stop);
});

test('the defaults are the documented ones', () => {
  expect(readConfig({})).toMatchObject({
    enabled: true,
    port: { first: 19_464, last: 19_464 },
    host: '127.0.0.1',
    graceMs: 50,
    quietMs: 10_000,
    watchMs: 300_000,
    logLevel: 'warn',
    warnings: [],
  });
});

test.for([
  ['ENABLED', ['FALSE', '0', 'no', ' off ', '"false"', "'No'\r"], { enabled: false }],
  ['ENABLED', ['TRUE', '1', 'yes', 'On\r', ''], { enabled: true }],
  ['QUIET_MS', ['2000', ' 2000\r', '"2000"', '2s', '2000 ms', '2,000', '2_000'], { quietMs: 2000 }],
  ['GRACE_MS', ['0'], { graceMs: 0 }],
  ['PORT', ['OFF', 'false'], { port: 'off' }],
  ['PORT', ['9100-9103', '9100 - 9103'], { port: { first: 9100, last: 9103 } }],
  ['HOST', ['::1', '[::1]'], { host: '::1' }],
  ['LOG_LEVEL', ['WARNING', 'Warn'], { logLevel: 'warn' }],
  ['KEEP', ['/a,/b', ' "/a", "/b", ', '"/a, /b"\r'], { keep: ['/a', '/b'] }],
  [
    'DISABLE',
    ['DB', 'pg,mysql,ioredis,redis,mongodb'],
    { disabled: new Set(['pg', 'mysql2', 'ioredis', 'redis', 'mongodb']) },
  ],
])('POSTCANCEL_%s is read as people type it: %j', ([name, spellings, expected]) => {
  for (const typed of spellings)
    expect(readConfig({ [`POSTCANCEL_${name}`]: typed })).toMatchObject({ ...expected, warnings: [] });
});

test.for([
  ['ENABLED', 'maybe'],
  ['GRACE_MS', '-1'],
  ['GRACE_MS', '1,5'],
  ['WATCH_MS', '0'],
  ['WATCH_MS', '99h'],
  ['QUIET_MS', '5 constructor'],
  ['PORT', '70000'],
  ['PORT', '9-1'],
  ['HOST', 'http://localhost'],
  ['HOST', '0.0.0.0:9'],
  ['LOG_LEVEL', 'loud'],
  ['DISABLE', 'fecth'],
  ['MAX_LINGERING', '1.5'],
])('POSTCANCEL_%s=%s is a warning that names both, and the default applies', ([name, value]) => {
  const { warnings, ...settings } = readConfig({ [`POSTCANCEL_${name}`]: value });
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`^POSTCANCEL_${name}.*"${value}"`))]);
  expect({ ...settings, warnings: [] }).toEqual(readConfig({}));
});

test('a misspelt name gets a suggestion, and its value is never repeated', () => {
  expect(readConfig({ POSTCANCEL_TOKN: 'secret' }).warnings).toEqual([
    'POSTCANCEL_TOKN is not a setting, and is ignored. Did you mean POSTCANCEL_TOKEN?',
  ]);
});

test('a pattern matches the whole text, and only * is special', () => {
  const matches = matcher(['/chat/:id', '*.audit.example', 'https://Billing.example/', '/a*b*b']);
  expect(['/chat/:id', 'eu.audit.example', 'billing.example', '/abb'].filter((text) => !matches(text))).toEqual([]);
  expect(['/chat/:id/x', 'euXaudit.example', 'billing.example.org', '/ab'].filter((text) => matches(text))).toEqual([]);
});

test.for([
  ['/users/42/files/9f1c2e7a?key=secret', '/users/:id/files/:id'],
  ['/v1/oauth2/s3/', '/v1/oauth2/s3'],
  ['/o/3f2504e0-4f89-11d3-9a0c-0305e82c3301', '/o/:id'],
  ['/u/ann@example.com/V1StGXR8_Z5jdHi6B-myT', '/u/:id/:id'],
  ['/cart;jsessionid=abc', '/cart'],
  ['http://user:secret@example.com/report/2026-01-31', '/report/:id'],
  ['/a/b/c/d/e/f/g/h/i/j', '/a/b/c/d/e/f/g/h/*'],
  ['/', '/'],
])('%s folds to %s', ([url, route]) => {
  expect(foldPath(pathOf(url))).toBe(route);
});

test('text from a request cannot move a cursor or break a line', () => {
  expect(printable('a\u001B[2J\n\u009B\u202Eb 😀')).toBe('a\uFFFD[2J\uFFFD\uFFFD\uFFFDb 😀');
  expect(printable('x'.repeat(500))).toHaveLength(200);
});
