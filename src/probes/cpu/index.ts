import { createHook, executionAsyncResource } from 'node:async_hooks';
import { ledger, subscribe } from '../../core/books';
import { Budget } from '../../core/budget';
import { after, now } from '../../core/clock';
import { asAgent, storage } from '../../core/context';
import { Fuse } from '../../core/fuse';
import { slot } from '../../core/slot';
import type { Aftermath } from '../../ledger/aftermath';
import type { RequestRecord } from '../../ledger/request';
import type { Task } from '../../ledger/task';
import { Stopwatch } from './stopwatch';

/** How long the hook stays on after a sign of work. */
const HOOK_MS = 1100;
/** A request that has burned nothing by now no longer turns the hook on. */
const PATIENCE_MS = 10_000;
/** Stream machinery takes a few rounds of ticks and microtasks to reach the host's `await`. */
const DRAIN_ROUNDS = 8;
/** A pooled socket keeps the context of whoever opened it, whoever it now serves. */
const SHARED_RESOURCE = /^(TCP|TLSWrap|Pipe|Http2Session)$/;

const fuse = new Fuse('cpu');
const stopwatch = new Stopwatch();
const reviewedBefore = slot<boolean>();
const { nextTick } = process;
const { queueMicrotask } = globalThis;

/** Who is charged for time outside any hooked callback. */
let windowOwner: Aftermath | undefined;
let roundsLeft = 0;
const outerOwners: (Aftermath | undefined)[] = [];

const hook = createHook({
  before: fuse.guard(() => {
    outerOwners.push(stopwatch.owner);
    const context = storage.getStore();
    const cancelled = context?.mode === 'work' ? context.request?.aftermath : undefined;
    // Once a request is over, its context lives on only in what it shares with others.
    const aftermath = cancelled && ledger.lingering.has(cancelled) ? cancelled : undefined;
    stopwatch.switchTo(
      aftermath && !SHARED_RESOURCE.test(executionAsyncResource().constructor?.name) ? aftermath : undefined,
    );
  }),
  after: fuse.guard(() => {
    const outer = outerOwners.pop();
    stopwatch.switchTo(outerOwners.length > 0 ? outer : windowOwner);
  }),
});

// The hook slows every request. Unless it is finding CPU, it is on for at most 10 s at once and 5% of the time.
const hookTime = new Budget(10_000, 50);
let hookOnUntil = 0;
let hookIsOn = false;

function switchOffWhenDue(): void {
  if (now() < hookOnUntil) return void after(hookOnUntil - now(), switchOffWhenDue);
  hook.disable();
  hookIsOn = false;
  outerOwners.length = 0;
  stopwatch.switchTo(windowOwner);
}

function extendHook(rationed: boolean): void {
  const time = now();
  const extraMs = time + HOOK_MS - Math.max(time, hookOnUntil);
  if (rationed && !hookTime.take(time, extraMs)) return;
  hookOnUntil = time + HOOK_MS;
  if (hookIsOn) return;
  hookIsOn = true;
  hook.enable();
  after(HOOK_MS, switchOffWhenDue);
}

const nextRound = fuse.guard((): void => {
  if (--roundsLeft > 0) return queueMicrotask(() => nextTick(nextRound));
  windowOwner = undefined;
  stopwatch.switchTo(undefined);
});

/**
 * Charges the request from now until the ticks and microtasks have drained. This needs no hook, and it sees what the
 * hook cannot: from Node 24, the continuation of an `await` that began while no hook was on.
 */
function openWindow(aftermath: Aftermath): void {
  if (!windowOwner) asAgent(nextTick, nextRound);
  windowOwner = aftermath;
  roundsLeft = DRAIN_ROUNDS;
  stopwatch.switchTo(aftermath);
}

const isFresh = (aftermath: Aftermath): boolean => now() - aftermath.cancelledAt < PATIENCE_MS;

function woke(task: Task): void {
  const aftermath = task.request.aftermath!;
  // An abort, or an end that the agent's own review found, happens in somebody else's callback.
  if (task.ending === 'aborted' || storage.getStore()?.mode === 'agent') return;
  if (task.mode !== 'ticking' && isFresh(aftermath)) extendHook(true);
  // One read from Redis answers many requests.
  if (task.target !== 'redis') openWindow(aftermath);
}

function reviewed(aftermath: Aftermath): void {
  const streaming = aftermath.tasks.some(
    (task) => task.mode === 'running' && task.kind !== 'stream' && !task.account!.kept,
  );
  const unexplained = !aftermath.reacted && !reviewedBefore.get(aftermath);
  reviewedBefore.set(aftermath, true);
  if (unexplained || (streaming && isFresh(aftermath))) extendHook(true);
}

/** A request with no task may be in the middle of a long computation, whose next slice comes before the first review. */
function onCancel({ aftermath, tasks, exchange }: RequestRecord): void {
  if (aftermath && !tasks?.length && !exchange?.hasEnded?.()) extendHook(true);
}

export function probeCpu(): void {
  subscribe('cpu', {
    cancelled: fuse.opener(onCancel),
    woke: fuse.opener(woke),
    reviewed: fuse.opener(reviewed),
    burned: fuse.opener(() => extendHook(false)),
  });
}
