import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

process.env.POSTCANCEL_LOG_LEVEL = 'silent';
const { defineProbe } = built('kernel/probe');
const { missingFields } = built('kernel/shape');
const { probesOff } = built('base/diagnostics/breaker');
const { Context, storage } = built('runtime/context/context');

let made = 0;
const newProbe = () => defineProbe({ name: `probe ${made++}` });

function wrapped(original, hook) {
  const [probe, holder] = [newProbe(), { call: original }];
  probe.wrap(holder, 'call', hook);
  return { probe, call: holder.call };
}

const abort = new DOMException('Gone', 'AbortError');
const fail = (error) => {
  throw error;
};

test.for([
  ['a promise', async () => 7, 'finished'],
  ['a rejection', () => Promise.reject(new Error('no')), 'failed'],
  ['a rejection with no reason', () => Promise.reject(), 'failed'],
  ['an abort', () => Promise.reject(abort), 'aborted'],
  ['a cancelled query', () => Promise.reject({ code: '57014' }), 'aborted'],
  ['a throw', () => fail(new Error('no')), 'failed'],
  ['a plain value', () => 7, 'finished'],
  ['a callback', (done) => setImmediate(done, null, 7), 'finished'],
  ['a callback with an error', (done) => setImmediate(done, abort), 'aborted'],
])('a call that answers by %s ends its task once, and gives its caller the same', async ([name, original, ending]) => {
  const endings = [];
  const task = { end: (how) => endings.push(how), settleEffect() {} };
  const { call } = wrapped(original, () => ({ task, callbackAt: 0 }));
  const outcomeOf = (fn) =>
    Promise.allSettled([
      name.includes('callback') ? new Promise((resolve) => fn((...all) => resolve(all))) : (async () => fn())(),
    ]);
  expect(await outcomeOf(call)).toEqual(await outcomeOf(original));
  expect(endings).toEqual([ending]);
});

test("the library runs in the plan's context, and the callback in its caller's, whoever triggers it", () => {
  const [caller, other] = [new Context(undefined), new Context(undefined)];
  const seen = [];
  let answer;
  const { call } = wrapped(
    (done) => seen.push(storage.getStore(), void (answer = done)),
    () => ({ context: null, callbackAt: 0 }),
  );
  storage.run(caller, call, () => seen.push(storage.getStore() === caller));
  storage.run(other, answer);
  expect(seen).toEqual([undefined, undefined, true]);
});

test.for(
  Object.entries({
    before: () => fail(new Error('fault')),
    after: { after: () => fail(new Error('fault')) },
    answered: () => ({ answered: () => fail(new Error('fault')) }),
    returned: () => ({ returned: () => fail(new Error('fault')) }),
  }),
)('a fault in `%s` switches the probe off, and never reaches the caller', ([, hook]) => {
  const { probe, call } = wrapped((value) => value + 1, hook);
  expect([call(1), call(2), probesOff.has(probe.name)]).toEqual([2, 3, true]);
});

test('once a probe is off, only the hooks that end things run', () => {
  const [probe, ran] = [newProbe(), []];
  const holder = { open() {}, close() {} };
  probe.wrap(holder, 'open', () => void ran.push('open'));
  probe.wrap(holder, 'close', { before: () => void ran.push('close'), evenWhenOff: true });
  probe.trip(new Error('fault'));
  holder.open();
  holder.close();
  expect(ran).toEqual(['close']);
});

test.for([
  [{ socket: {} }, 1],
  [{ stream: {} }, 0],
])('a target that is found twice is wrapped once, and runs on %j this often: %i', ([fields, times]) => {
  const probe = newProbe();
  let calls = 0;
  const target = { at: 'prototype', fields: ['socket'], methods: { 'send|write flush?': () => void calls++ } };
  class Client {
    write = undefined;
    send() {}
  }
  probe.adopt(target, Client);
  probe.adopt(target, Client);
  Object.assign(new Client(), fields).send();
  expect([calls, probesOff.has(probe.name)]).toEqual([times, times === 0]);
});

test('a field counts only if it is data of the instance itself, so that no deprecated getter runs', () => {
  const instance = Object.create(
    { inherited: 1 },
    { getter: { get: () => fail(new Error('read')) }, own: { value: { a: null } } },
  );
  expect(missingFields(instance, ['inherited', 'getter', 'getter|own', 'own.a', 'own.b'])).toEqual([
    'inherited',
    'getter',
    'own.b',
  ]);
});
