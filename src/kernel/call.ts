// The one wrapper between the host and a library's function. A probe's hook only says what is to happen around a call.
import type { Breaker } from '../base/diagnostics/breaker';
import { nextTick } from '../base/natives';
import type { Task } from '../ledger/task';
import { applyIn, bind, Context, storage } from '../runtime/context/context';
import { cutShortAt } from '../runtime/cuts';
import { follow, isThenable } from '../runtime/patching/follow';
import type { Takeover } from '../runtime/patching/globals';
import type { Method } from '../runtime/patching/patch';
import { endCall } from './ending';

/** Makes a call in the kernel's place, so that it can be refused or aborted. Only a user's setting gives one. */
export type Around = (send: Method, self: unknown, args: unknown[]) => unknown;

/** What the kernel is to do for one call. */
export interface Plan {
  /** The task to end when the call answers or throws. */
  task?: Task | undefined;
  /** Called then, in place of that ending. */
  answered?: ((error: unknown, value: unknown) => void) | undefined;
  /** Where the call's callback stands, if it has one. Otherwise the call answers by its promise. */
  callbackAt?: number;
  /** The context for the library's own code. With null, its sockets and timers belong to no request. */
  context?: Context | null | undefined;
  /** Stands in for the call's `this`. */
  self?: unknown;
  around?: Around | undefined;
  /** Called as the function returns or throws. A value other than undefined replaces its result. */
  returned?(result: unknown, threw: boolean): unknown;
}

// oxlint-disable typescript/no-explicit-any -- each hook states the shapes that it expects
/** Runs before a call, and may change its arguments. A context is short for a plan that has only that. */
export type Before = (self: any, args: any[], entry: Method) => Plan | Context | undefined | void;

export interface Hooks {
  before?: Before;
  /** Runs when the function has returned. `entry` is the wrapper that the host called. */
  after?(self: any, args: any[], result: any, entry: Method): void;
  /** For hooks that end tasks or undo what others did. Without them, open tasks would all become orphans. */
  evenWhenOff?: boolean;
}
// oxlint-enable typescript/no-explicit-any

export type Hook = Before | Hooks;

/** Says whether a library's object is of the shape that the hooks expect. It may throw. */
export interface Admission {
  admits(self: unknown): boolean;
}

export const OUTSIDE_REQUESTS: Plan = { context: null };

/**
 * Drivers give an error from inside their parsers. If the host's callback throws it there and the process lives on, as
 * it does in a request that was cut short, the connection is left broken. So there the callback gets a tick of its own.
 */
export function tellCaller(callback: Method, self: unknown, answer: unknown[]): unknown {
  const wasCut = answer[0] && cutShortAt.get(storage.getStore()?.request) !== undefined;
  return wasCut ? nextTick(Reflect.apply, callback, self, answer) : Reflect.apply(callback, self, answer);
}

function answer(breaker: Breaker, plan: Plan, error: unknown, value?: unknown): void {
  try {
    if (plan.answered) plan.answered(error, value);
    else endCall(plan.task, error);
  } catch (fault) {
    breaker.trip(fault);
  }
}

/** A promise to hand on in place of the one by which a call answers. */
export const followAnswer = <Value>(breaker: Breaker, plan: Plan, promise: PromiseLike<Value>): PromiseLike<Value> =>
  follow(promise, (failed, value) => answer(breaker, plan, failed && (value || true), value));

/** The callback runs in its caller's context, whoever triggers it. */
const tieCallback = (breaker: Breaker, plan: Plan, callback: Method): Method =>
  bind(storage.getStore(), function (this: unknown, ...given: unknown[]) {
    answer(breaker, plan, given[0], given[1]);
    return tellCaller(callback, this, given);
  });

function returned(breaker: Breaker, plan: Plan, result: unknown, threw: boolean): unknown {
  try {
    return plan.returned?.(result, threw) ?? result;
  } catch (fault) {
    breaker.trip(fault);
    return result;
  }
}

function carryOut(breaker: Breaker, plan: Plan, original: Method, self: unknown, args: unknown[]): unknown {
  const { context, around, callbackAt = -1 } = plan;
  const callback = callbackAt < 0 ? undefined : args[callbackAt];
  if (typeof callback === 'function') args[callbackAt] = tieCallback(breaker, plan, callback as Method);
  const send: Method = around ?? original;
  const given = around ? [original, self, args] : args;
  let result: unknown;
  let threw = true;
  try {
    result =
      context === undefined ? Reflect.apply(send, self, given) : applyIn(context ?? undefined, send, self, given);
    threw = false;
  } finally {
    // Not `catch`: throwing the error again would change the line that Node prints for it.
    result = returned(breaker, plan, result, threw);
    if (threw) answer(breaker, plan, true);
  }
  if (typeof callback === 'function' || !(plan.task ?? plan.answered)) return result;
  if (isThenable(result)) return followAnswer(breaker, plan, result);
  answer(breaker, plan, undefined, result);
  return result;
}

/** Gives the function that makes each call, with the hook around it. What the hook throws never reaches the host. */
export function hookCalls(breaker: Breaker, hook: Hook, admission?: Admission): Takeover {
  const { before, after, evenWhenOff = false }: Hooks = typeof hook === 'function' ? { before: hook } : hook;
  const { gate } = breaker;
  return (original, self, args, entry) => {
    let plan: ReturnType<Before>;
    let isOn = false;
    try {
      isOn = evenWhenOff || (gate.isOn && admission?.admits(self) !== false);
      if (isOn) plan = before?.(self, args, entry);
    } catch (fault) {
      isOn = evenWhenOff;
      breaker.trip(fault);
    }
    let result: unknown;
    if (!plan) result = Reflect.apply(original, self, args);
    else if (plan instanceof Context) result = applyIn(plan, original, self, args);
    else result = carryOut(breaker, plan, original, plan.self ?? self, args);
    try {
      if (isOn) after?.(self, args, result, entry);
    } catch (fault) {
      breaker.trip(fault);
    }
    return result;
  };
}

/** The same as a replacement for one function. */
export const wrapperOf = (takeover: Takeover, original: Method): Method =>
  function entry(this: unknown, ...args) {
    return takeover(original, this, args, entry);
  };
