import { guard } from '../base/diagnostics/faults';
import { privateField } from '../base/private-field';
import { printable } from '../base/text/printable';
import { soon } from '../runtime/clock';
import { Context, storage } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';
import { follow, isThenable } from '../runtime/patching/follow';
import { type Method, patchBefore } from '../runtime/patching/patch';
import { looksAborted } from './abort-errors';
import { ScopeError } from './errors';
import { type ScopeSpan, scopeTracer } from './ports';
import { beginRoot, endRoot } from './roots';
import { SpawnedTask } from './spawned-task';
import { type Entry, TaskLog } from './task-log';

/** One busy period of somebody else's scope: from a spawn until no task is left. */
class BusyPeriod {
  readonly #context: Context;
  readonly #span: ScopeSpan | undefined;
  readonly #ownsRequest: boolean;
  readonly #taskLog = new TaskLog();
  #cancel: { reason: unknown } | undefined;
  isOver = false;

  constructor(private readonly name: string) {
    const caller = storage.getStore();
    this.#ownsRequest = !caller?.request || caller.request.state === 'completed';
    const base = this.#ownsRequest ? beginRoot('scope', name) : caller!;
    this.#span = scopeTracer?.start(`scope ${name}`, base, true);
    this.#taskLog.traceId = this.#span?.traceId;
    this.#context = new Context(base.request, base.mode, base.task, base.scope, this.#span ?? base.span);
  }

  start(name: string): { launch: SpawnedTask; end(failed: boolean, result: unknown): void } {
    const launch = storage.run(undefined, () => new SpawnedTask(this.#context, 'spawn', name, `spawn ${name}`));
    const entry: Entry = { task: launch.task, done: Promise.resolve() };
    this.#taskLog.running.add(entry);
    const end = guard('scopes', (failed: boolean, result: unknown) => {
      // The request's own cancel reaches their scope through a listener of theirs.
      const cut = this.#cancel && (result === this.#cancel.reason || looksAborted(result, this.#cancel.reason));
      const ending = !failed ? 'finished' : cut ? 'aborted' : 'failed';
      launch.end(ending, this.#why(), result);
      this.#taskLog.ended(entry, ending);
      soon(() => this.#endIfIdle());
    });
    return { launch, end };
  }

  cancel(reason: unknown): void {
    this.#cancel ??= { reason };
    if (this.#ownsRequest) ledger.cancel(this.#context.request!, 'manual');
  }

  #why(): string | undefined {
    return this.#cancel && (this.#context.request!.reason ?? 'manual');
  }

  #endIfIdle(): void {
    if (this.isOver || this.#taskLog.running.size > 0) return;
    this.isOver = true;
    const request = this.#context.request!;
    if (this.#cancel)
      this.#taskLog.logCancel(() => ({
        scope: printable(this.name),
        route: printable(request.currentRoute()),
        reason: this.#why(),
      }));
    this.#span?.end(this.#cancel ? 'aborted' : 'finished', this.#why());
    if (this.#ownsRequest) endRoot(request);
  }
}

const busyPeriodOf = privateField<BusyPeriod>();
const instrumented = new WeakSet<object>();

const begin = guard('scopes', (scope: object, name: string) => {
  if (busyPeriodOf.get(scope)?.isOver !== false)
    busyPeriodOf.set(scope, new BusyPeriod(scope.constructor.name || 'scope'));
  return busyPeriodOf.get(scope)!.start(name);
});

/** The task starts when their scope calls it, which may be later or never. It belongs to whoever called `spawn`. */
function watched(scope: object, name: string, fn: Method): Method {
  const caller = storage.getStore();
  return function (this: unknown, ...args) {
    const started = storage.run(caller, begin, scope, name);
    if (!started) return Reflect.apply(fn, this, args);
    let returned = false;
    try {
      const result = started.launch.run((): unknown => {
        const value: unknown = Reflect.apply(fn, this, args);
        // In here, because a lazy query starts in its `then`.
        if (isThenable(value)) return follow(value, started.end);
        started.end(false, value);
        return value;
      });
      returned = true;
      return result;
    } finally {
      if (!returned) started.end(true, undefined);
    }
  };
}

const onCancel = guard('scopes', (scope: object, reason: unknown) => busyPeriodOf.get(scope)?.cancel(reason));

/**
 * Gives a scope class that you already have the metrics and spans of `ExecutionScope`. Its `spawn` must take a function,
 * with or without a name before it. What the class does is not changed.
 *
 * @example
 * instrumentScope(RequestScope);
 */
export function instrumentScope<Class extends abstract new (...args: never[]) => { spawn: Method; cancel: Method }>(
  ScopeClass: Class,
): Class {
  const prototype = ScopeClass?.prototype as Record<string, unknown> | undefined;
  if (typeof prototype?.spawn !== 'function' || typeof prototype.cancel !== 'function') {
    throw new ScopeError(
      'POSTCANCEL_BAD_ARGUMENT',
      'instrumentScope takes a class with the methods spawn and cancel. Arrow functions in fields cannot be wrapped.',
    );
  }
  if (instrumented.has(prototype.spawn)) return ScopeClass;
  patchBefore(prototype, 'spawn', (self, args) => {
    const at = args.findIndex((arg) => typeof arg === 'function');
    const name = args.find((arg) => typeof arg === 'string') as string | undefined;
    if (at >= 0) args[at] = watched(self, name || (args[at] as Method).name || 'task', args[at]);
  });
  patchBefore(prototype, 'cancel', (self, args) => onCancel(self, args[0]));
  instrumented.add(prototype.spawn);
  return ScopeClass;
}
