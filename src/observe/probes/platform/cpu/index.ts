import type { AsyncHook } from 'node:async_hooks';
import { extras, PRICES } from '../../../../base/budget';
import { createHook, executionAsyncResource } from '../../../../base/natives';
import { now } from '../../../../base/time/now';
import { defineProbe, type Probe } from '../../../../kernel/probe';
import type { RequestRecord, Task } from '../../../../ledger/task';
import { HOOK_MS, HOOK_PATIENCE_MS, HOOK_REST_MS, WORTH_THE_HOOK_MS } from '../../../../ledger/thresholds';
import type { ScheduledCall } from '../../../../ledger/types';
import type { Cancellation, CancellationView } from '../../../../ledger/views';
import { after, soon, whenDrained } from '../../../../runtime/clock';
import { storage } from '../../../../runtime/context/context';
import { subscribeToAct } from '../../../../runtime/ledger';
import { learnFrom, mayBurn } from './known';
import { type Lap, Stopwatch } from './stopwatch';

/** A pooled socket keeps the context of whoever opened it, whoever it now serves. */
const SHARED_RESOURCE = /^(TCP|TLSWrap|Pipe|Http2Session)$/;

const stopwatch = new Stopwatch();
const reviewedBefore = new WeakSet<CancellationView>();

// The hook slows every callback in the process. When that cannot be paid for, it rests, unless it is finding CPU.
const PAY_EVERY = 1000;
let unpaid = 0;

/** Who is charged for time outside any hooked callback. */
let windowOwner: Cancellation | undefined;
let windowLap: Lap = 'callback';
const outerOwners: (Cancellation | undefined)[] = [];

let hook: AsyncHook;

function beforeCallback(): void {
  if (++unpaid === PAY_EVERY) payForCallbacks();
  outerOwners.push(stopwatch.owner);
  const context = storage.getStore();
  const cancelled = context?.mode === 'work' ? context.request?.cancellation : undefined;
  // Once a request is over, its context lives on only in what it shares with others.
  const cancellation = cancelled?.isLingering ? cancelled : undefined;
  stopwatch.switchTo(
    cancellation && !SHARED_RESOURCE.test(executionAsyncResource().constructor?.name) ? cancellation : undefined,
    cancellation === windowOwner ? windowLap : 'callback',
  );
}

function afterCallback(): void {
  const outer = outerOwners.pop();
  const { owner } = stopwatch;
  if (outerOwners.length > 0) stopwatch.switchTo(outer);
  // From Node 24 the hook misses an `await` that began before it was on, and a stall there would pass for another's.
  else if (!windowOwner && owner?.isInGrace) stopwatch.switchTo(owner, 'tail');
  else stopwatch.switchTo(windowOwner, windowLap);
}

let hookOnUntil = 0;
let restUntil = 0;
let burnedAt = -Infinity;
let switchOff: ScheduledCall | undefined;

function switchOffWhenDue(): void {
  switchOff?.cancel();
  switchOff = now() < hookOnUntil ? after(hookOnUntil - now(), switchOffWhenDue) : undefined;
  if (switchOff) return;
  hook.disable();
  outerOwners.length = 0;
  stopwatch.switchTo(windowOwner, windowLap);
}

function payForCallbacks(): void {
  unpaid = 0;
  const time = now();
  const price = PAY_EVERY * PRICES.hookedCallback;
  if (time - burnedAt < HOOK_MS) return extras.charge('detail', price);
  if (extras.take('detail', time, price)) return;
  hookOnUntil = 0;
  restUntil = time + HOOK_REST_MS;
  soon(switchOffWhenDue);
}

function extendHook(): void {
  const time = now();
  if (time < restUntil && time - burnedAt >= HOOK_MS) return;
  hookOnUntil = time + HOOK_MS;
  if (switchOff) return;
  hook.enable();
  switchOffWhenDue();
}

function hookFor(cancellation: CancellationView): void {
  if (mayBurn(cancellation)) extendHook();
}

function burned(cancellation: CancellationView): void {
  if (cancellation.cpuMs < WORTH_THE_HOOK_MS) return hookFor(cancellation);
  burnedAt = now();
  extendHook();
}

function closeWindow(): void {
  [windowOwner, windowLap] = [undefined, 'callback'];
  stopwatch.switchTo(undefined);
}

/**
 * Charges the request from now until the ticks and microtasks have drained. This needs no hook, and it sees what the
 * hook cannot: from Node 24, the continuation of an `await` that began while no hook was on.
 */
function openWindow(cancellation: Cancellation, lap: Lap = 'callback'): void {
  whenDrained(closeWindow);
  [windowOwner, windowLap] = [cancellation, lap];
  stopwatch.switchTo(cancellation, lap);
}

const isFresh = (cancellation: CancellationView): boolean => now() - cancellation.cancelledAt < HOOK_PATIENCE_MS;

function woke(task: Task): void {
  const cancellation = task.cancellation;
  // An abort, or an end that the agent's own review found, happens in somebody else's callback.
  if (task.ending === 'aborted' || storage.getStore()?.mode === 'agent') return;
  if (task.mode !== 'ticking' && task.mode !== 'flowing' && isFresh(cancellation)) hookFor(cancellation);
  // One read from Redis, or from a socket whose protocol is not known, may answer many requests.
  if (task.target !== 'redis' && task.kind !== 'socket') openWindow(cancellation);
}

function reviewed(cancellation: Cancellation): void {
  const streaming = cancellation.tasks.some((task) => task.mode === 'running' && !task.isKept);
  const unexplained = (!cancellation.reacted || cancellation.awaitsHandler) && !reviewedBefore.has(cancellation);
  reviewedBefore.add(cancellation);
  if (unexplained || (streaming && isFresh(cancellation))) hookFor(cancellation);
}

function onCancel(request: RequestRecord): void {
  const { cancellation, exchange } = request;
  if (!cancellation) return;
  // A request with no task may be in the middle of a long computation, whose next slice comes before the first review.
  if (cancellation.tasks.length === 0 && !exchange?.hasEnded?.()) hookFor(cancellation);
  // With the other reasons, the code that is running goes on, and is not reacting to anything.
  if (request.reason === 'client-gone') openWindow(cancellation, 'reaction');
}

export const probe: Probe = defineProbe({
  name: 'cpu',
  install() {
    hook = createHook({ before: probe.guard(beforeCallback), after: probe.guard(afterCallback) });
    subscribeToAct('cpu', {
      cancelled: probe.whileOn(onCancel),
      woke: probe.whileOn(woke),
      reviewed: probe.whileOn(reviewed),
      burned: probe.whileOn(burned),
      closed: probe.whileOn(learnFrom),
    });
  },
});
