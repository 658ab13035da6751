import { built } from './paths.mjs';

const { Ledger } = built('ledger/ledger');
const { RequestRecord, Task } = built('ledger/task');

/** One request in a ledger, on a clock that moves only when told to. */
export function scene(policy = {}) {
  let now = 0;
  const alarms = new Set();
  const soon = [];
  const events = [];
  const clock = {
    now: () => now,
    soon: (callback) => soon.push(callback),
    after(ms, callback) {
      const alarm = { at: now + ms, callback, cancel: () => alarms.delete(alarm) };
      alarms.add(alarm);
      return alarm;
    },
  };
  const defaults = {
    graceMs: 50,
    quietMs: 10_000,
    watchMs: 300_000,
    maxLingering: 10,
    keepsAny: true,
    isKept: (name) => name === 'audit',
    isIgnored: () => false,
    isPending: (handler) => handler.pending,
    watch(handler, onChange) {
      const watch = { state: 'pending', changedAt: now, cancel() {} };
      handler.becomes = (state) => onChange(Object.assign(watch, { state, changedAt: now }));
      return watch;
    },
    canPriceEarly: () => true,
    sharingOf: () => undefined,
  };
  const ledger = new Ledger(clock, { ...defaults, ...policy }, (name, subject, amount) =>
    events.push({ name, subject, amount, at: now }),
  );
  const request = new RequestRecord('http1', 'GET', 0, undefined);
  const named = (name) => events.filter((event) => event.name === name);
  return {
    ledger,
    request,
    named,
    alarms,
    total: (name) => named(name).reduce((sum, { amount }) => sum + amount, 0),
    orphans: () =>
      named('orphaned')
        .filter(({ subject }) => !subject.isRepeat)
        .map(({ subject }) => subject.kind),
    cancel: () => ledger.cancel(request, 'client-gone'),
    open(kind, { mode = 'running', target = kind, parent, dueAt } = {}) {
      const task = Object.assign(new Task(request, kind, target, mode, now, parent), { dueAt });
      ledger.open(task);
      return task;
    },
    end() {
      request.cancellation.answered();
      request.cancellation.wrote();
    },
    /** The event loop is blocked, so no alarm rings. */
    stallUntil(time) {
      now = time;
      return this;
    },
    at(time) {
      for (;;) {
        while (soon.length > 0) soon.shift()();
        const [next] = [...alarms].filter((alarm) => alarm.at <= time).toSorted((a, b) => a.at - b.at);
        if (!next) break;
        alarms.delete(next);
        now = Math.max(now, next.at);
        next.callback();
      }
      now = time;
      return this;
    },
  };
}
