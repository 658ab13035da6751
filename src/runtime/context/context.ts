import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { outside } from '../../base/own-time';
import { now } from '../../base/time/now';
import type { RequestRecord, Task } from '../../ledger/task';

/**
 * What the code that runs in a context counts as:
 * - `work`: the request's own.
 * - `kept`: meant to outlive the client.
 * - `library`: the inside of a call that is already a task. It opens no others, though its writes count.
 * - `housekeeping`: an unref'd timer. Nothing that it does counts.
 * - `agent`: the agent itself.
 * - `exporter`: the agent's OpenTelemetry exporters, whose timers must not keep the process alive.
 */
export type Mode = 'work' | 'kept' | 'library' | 'housekeeping' | 'agent' | 'exporter';

/** What follows a request through its callbacks. Timers and pooled sockets pin it, so it is tiny. */
export class Context {
  constructor(
    readonly request: RequestRecord | undefined,
    readonly mode: Mode = 'work',
    /** The spawn that is running. */
    readonly task?: Task,
    /** The innermost scope, unless that is the request's own. */
    readonly scope?: object,
    /** The span of the innermost scope or spawn. */
    readonly span?: object,
  ) {}

  /** The request whose code is running. On a pooled socket that is not always the one whose context this is. */
  get runsFor(): RequestRecord | undefined {
    return this.request;
  }

  as(mode: Mode): Context {
    return new Context(this.request, mode, this.task, this.scope, this.span);
  }

  // Node 20 and 22 print the context as a part of every promise and timer.
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return '[postcancel]';
  }
}

/** In place of a scope, for work that a framework runs after the response. No cancel is meant for it. */
export const OUTLIVING: object = {};

export const storage: AsyncLocalStorage<Context | undefined> = new AsyncLocalStorage();

const AGENT = new Context(undefined, 'agent');
const EXPORTER = new Context(undefined, 'exporter');
let agents: AsyncResource | undefined;

/** Calls `fn` outside every request, so that nothing it starts is a task or pins a request. */
export function asAgent<Result>(fn: (...args: never[]) => Result, ...args: unknown[]): Result {
  // Not made at start-up: on Node 20 and 22 the first `run` turns on hooks that a launcher should not pay for.
  agents ??= outside.runInAsyncScope(() => storage.run(AGENT, () => new AsyncResource('postcancel')));
  return agents.runInAsyncScope(fn as (...args: unknown[]) => Result, undefined, ...args);
}

export function asExporter<Result>(fn: () => Result): Result {
  return asAgent(() => storage.run(EXPORTER, fn));
}

export function applyIn<Result>(
  context: Context | undefined,
  fn: (...args: never[]) => Result,
  self: unknown,
  args: ArrayLike<unknown>,
): Result {
  // No closure: a stack trace pins the functions in it, and a closure would pin the arguments.
  return storage.run(context, Reflect.apply, fn, self, args) as Result;
}

/** Ties a callback to a context. Only the agent's context changes: the host's own stores stay as the caller has them. */
export function bind<Fn extends (...args: never[]) => unknown>(context: Context | undefined, fn: Fn): Fn {
  return function (this: unknown, ...args: unknown[]) {
    return applyIn(context, fn, this, args);
  } as unknown as Fn;
}

/** The current context, if what starts in it is a task. */
export function watchedContext(): Context | undefined {
  const context = storage.getStore();
  const request = context?.request;
  if (!request || (context.mode !== 'work' && context.mode !== 'kept')) return undefined;
  return request.state === 'open' || request.isWatched(now) ? context : undefined;
}
