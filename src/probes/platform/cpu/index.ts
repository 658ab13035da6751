import type { AsyncHook } from 'node:async_hooks';
import { after, soon, whenDrained } from '../../../books/alarms';
import { subscribe } from '../../../books/ledger';
import { storage } from '../../../context/context';
import type { Fuse } from '../../../diagnostics/fuse';
import type { Alarm } from '../../../ledger/types';
import type { AftermathView, Observed, RequestView, TaskView } from '../../../ledger/views';
import { createHook, executionAsyncResource } from '../../../natives';
import { Budget } from '../../../time/budget';
import { now } from '../../../time/now';
import { learnFrom, mayBurn, WORTH_THE_HOOK_MS } from './known';
import { Stopwatch } from './stopwatch';

/** How long the hook stays on after a sign of work. */
const HOOK_MS = 1100;
/** A request that has burned nothing by now no longer turns the hook on. */
const PATIENCE_MS = 10_000;
/** A pooled socket keeps the context of whoever opened it, whoever it now serves. */
const SHARED_RESOURCE = /^(TCP|TLSWrap|Pipe|Http2Session)$/;

const stopwatch = new Stopwatch();
const reviewedBefore = new WeakSet<AftermathView>();

// The hook slows every callback in the process. Once it has seen its share of them, it rests, unless it is finding CPU.
const hookedCallbacks = new Budget(100_000, 2000);
const PAY_EVERY = 1000;
const REST_MS = 5000;
let unpaid = 0;

/** Who is charged for time outside any hooked callback. */
let windowOwner: Observed | undefined;
const outerOwners: (Observed | undefined)[] = [];

let hook: AsyncHook;

function beforeCallback(): void {
  if (++unpaid === PAY_EVERY) payForCallbacks();
  outerOwners.push(stopwatch.owner);
  const context = storage.getStore();
  const cancelled = context?.mode === 'work' ? context.request?.aftermath : undefined;
  // Once a request is over, its context lives on only in what it shares with others.
  const aftermath = cancelled?.isLingering ? cancelled : undefined;
  stopwatch.switchTo(
    aftermath && !SHARED_RESOURCE.test(executionAsyncResource().constructor?.name) ? aftermath : undefined,
  );
}

function afterCallback(): void {
  const outer = outerOwners.pop();
  stopwatch.switchTo(outerOwners.length > 0 ? outer : windowOwner);
}

let hookOnUntil = 0;
let restUntil = 0;
let burnedAt = -Infinity;
let switchOff: Alarm | undefined;

function switchOffWhenDue(): void {
  switchOff?.cancel();
  switchOff = now() < hookOnUntil ? after(hookOnUntil - now(), switchOffWhenDue) : undefined;
  if (switchOff) return;
  hook.disable();
  outerOwners.length = 0;
  stopwatch.switchTo(windowOwner);
}

function payForCallbacks(): void {
  unpaid = 0;
  const time = now();
  if (hookedCallbacks.take(time, PAY_EVERY) || time - burnedAt < HOOK_MS) return;
  hookOnUntil = 0;
  restUntil = time + REST_MS;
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

function hookFor(aftermath: AftermathView): void {
  if (mayBurn(aftermath)) extendHook();
}

function burned(aftermath: AftermathView): void {
  if (aftermath.cpuMs < WORTH_THE_HOOK_MS) return hookFor(aftermath);
  burnedAt = now();
  extendHook();
}

function closeWindow(): void {
  windowOwner = undefined;
  stopwatch.switchTo(undefined);
}

/**
 * Charges the request from now until the ticks and microtasks have drained. This needs no hook, and it sees what the
 * hook cannot: from Node 24, the continuation of an `await` that began while no hook was on.
 */
function openWindow(aftermath: Observed): void {
  whenDrained(closeWindow);
  windowOwner = aftermath;
  stopwatch.switchTo(aftermath);
}

const isFresh = (aftermath: AftermathView): boolean => now() - aftermath.cancelledAt < PATIENCE_MS;

function woke(task: TaskView): void {
  const aftermath = task.aftermath;
  // An abort, or an end that the agent's own review found, happens in somebody else's callback.
  if (task.ending === 'aborted' || storage.getStore()?.mode === 'agent') return;
  if (task.mode !== 'ticking' && task.mode !== 'flowing' && isFresh(aftermath)) hookFor(aftermath);
  // One read from Redis, or from a socket that is not understood, answers many requests.
  if (task.target !== 'redis' && task.kind !== 'socket') openWindow(aftermath as Observed);
}

function reviewed(aftermath: AftermathView): void {
  const streaming = aftermath.tasks.some((task) => task.mode === 'running' && !task.isKept);
  const unexplained = !aftermath.reacted && !reviewedBefore.has(aftermath);
  reviewedBefore.add(aftermath);
  if (unexplained || (streaming && isFresh(aftermath))) hookFor(aftermath);
}

/** A request with no task may be in the middle of a long computation, whose next slice comes before the first review. */
function onCancel({ aftermath, exchange }: RequestView): void {
  if (aftermath && aftermath.tasks.length === 0 && !exchange?.hasEnded?.()) hookFor(aftermath);
}

export function install(fuse: Fuse): void {
  hook = createHook({ before: fuse.guard(beforeCallback), after: fuse.guard(afterCallback) });
  subscribe('cpu', {
    cancelled: fuse.opener(onCancel),
    woke: fuse.opener(woke),
    reviewed: fuse.opener(reviewed),
    burned: fuse.opener(burned),
    closed: fuse.opener(learnFrom),
  });
}
