import { LooseRef } from '../base/loose-ref';
import { setMaxListeners } from '../base/natives';
import { printable } from '../base/text/printable';
import type { CancelReason, ScheduledCall } from '../ledger/types';
import { after, soon } from '../runtime/clock';
import { Context, storage } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';
import { intercept } from '../runtime/patching/patch';
import { isCancel } from './cancels';
import { CleanupStack } from './cleanup';
import { type CancelError, passedOn } from './errors';
import { attempt } from './lazy';
import { DEFAULT_WAIT_MS, type ScopeOptions, type ScopeSnapshot } from './options';
import { type ScopeSpan, scopeTracer } from './ports';
import { endRoot, isRoot } from './roots';
import { noteCutByScope, shieldProcessFromCancels } from './shield';
import { SpawnedTask } from './spawned-task';
import { type Entry, type Pending, TaskLog } from './task-log';

export interface Placement {
  parent?: ScopeNode | undefined;
  /** The context that it is made in. */
  context: Context;
  /** Cancelling it cancels the context's request. */
  ownsRequest?: boolean;
  /** It has a span of its own. */
  traced?: boolean;
}

const CLEANUP = 'cleanup';

/** The working part of a scope: one node in the tree of scopes. `ExecutionScope` is its public face. */
export class ScopeNode {
  readonly context: Context;
  readonly span: ScopeSpan | undefined;
  readonly cleanup: CleanupStack;
  readonly parent: ScopeNode | undefined;
  reason: CancelError | undefined;
  /** Its cleanup has begun. */
  closed = false;
  /** The function of a `runScope`, while it runs. */
  body: Promise<unknown> | undefined;
  failure: { error: unknown } | undefined;
  /** Called once, when the scope is cancelled or closed. */
  readonly releases: (() => void)[] = [];
  /** Told whether a task is running. */
  onBusy: ((busy: boolean) => void) | undefined;
  #controller: AbortController | undefined = new AbortController();
  /** Weak once it has aborted: the request's record outlives a stuck handler, whose listeners may be on it. */
  #signal = new LooseRef(this.#controller!.signal);
  readonly #children = new Set<ScopeNode>();
  readonly #taskLog = new TaskLog();
  readonly #ownsRequest: boolean;
  readonly #limits: { cleanupWaitMs: number; hookTimeoutMs: number };
  #finishing: Promise<void> | undefined;
  #stopWaiting: (() => void) | undefined;
  #patience: ScheduledCall | undefined;

  constructor(
    readonly name: string,
    { parent, context, ownsRequest = false, traced = false }: Placement,
    options: ScopeOptions = {},
  ) {
    // Every call in the scope listens to it.
    setMaxListeners(0, this.signal);
    this.parent = parent;
    this.#ownsRequest = ownsRequest;
    const inherited = parent ? parent.#limits : { cleanupWaitMs: DEFAULT_WAIT_MS, hookTimeoutMs: DEFAULT_WAIT_MS };
    this.#limits = {
      cleanupWaitMs: options.cleanupWaitMs ?? inherited.cleanupWaitMs,
      hookTimeoutMs: options.hookTimeoutMs ?? inherited.hookTimeoutMs,
    };
    this.span = traced
      ? scopeTracer?.start(`scope ${name}`, context, ownsRequest || storage.getStore()?.scope === context.scope)
      : undefined;
    // The request's own scope is found through its record, so that it needs no context of its own.
    this.context =
      ownsRequest && !traced
        ? context
        : new Context(context.request, context.mode, context.task, this, this.span ?? context.span);
    this.cleanup = new CleanupStack(name, this.#limits.hookTimeoutMs, (hook) =>
      runKept(this.context, CLEANUP, () => hook(), false),
    );
    if (parent) parent.#children.add(this);
    parent?.noteBusy();
    if (parent?.reason) this.#followParent(parent.reason);
  }

  get signal(): AbortSignal {
    // Nobody can tell an aborted signal that has been collected from a new one.
    return this.#signal.get() ?? this.#abort(new AbortController());
  }

  launch<Result>(
    kind: 'spawn' | 'job',
    name: string,
    fn: (signal: AbortSignal) => Result,
    spanName: string | undefined,
  ): Promise<Awaited<Result>> {
    const launch = new SpawnedTask(this.context, kind, name, spanName);
    let markDone!: () => void;
    // Entered first, because `fn` may cancel or settle its own scope before it returns.
    const entry: Entry = { task: launch.task, done: new Promise((resolve) => (markDone = resolve)) };
    this.#taskLog.running.add(entry);
    this.#taskLog.traceId ??= (launch.context.span as ScopeSpan | undefined)?.traceId;
    this.noteBusy();
    const end = (ending: 'finished' | 'aborted' | 'failed', error?: unknown): void => {
      launch.end(ending, this.reason?.why, error);
      this.#taskLog.ended(entry, ending);
      this.noteBusy();
      markDone();
    };
    const started = launch.run(() => attempt(() => fn(this.signal)));
    const result: Promise<Awaited<Result>> = started.then(
      (value) => {
        end('finished');
        return value;
      },
      (error: unknown) => {
        const cancelled = this.signal.aborted && isCancel(error, this.signal);
        end(cancelled ? 'aborted' : 'failed', error);
        // A real failure that nobody handles stays an unhandled rejection.
        if (cancelled) result.catch(() => {});
        if (cancelled) noteCutByScope(this.context.request!);
        throw error;
      },
    );
    return result;
  }

  noteBusy(): void {
    this.onBusy?.(this.body !== undefined || this.#taskLog.running.size > 0 || this.#children.size > 0);
  }

  cancel(reason: CancelError): void {
    if (this.reason) return;
    this.reason = reason;
    shieldProcessFromCancels();
    const request = this.context.request!;
    const recorded: CancelReason = reason.why === 'client-gone' || reason.why === 'deadline' ? reason.why : 'manual';
    if (this.#ownsRequest && !request.exchange?.hasEnded?.()) ledger.cancel(request, recorded);
    this.#release();
    // Until its stack has been read, an error pins the functions that were on it.
    if (reason.why !== 'client-gone') void reason.stack;
    this.#abort(this.#controller!);
    this.#controller = undefined;
    for (const child of this.#children) child.#followParent(reason);
    void this.finish();
    this.limitWait(this.#limits.cleanupWaitMs, this.body !== undefined || !this.cleanup.isEmpty);
  }

  /** Cleanup begins after this long, even if tasks are still running. */
  limitWait(ms: number, keepAlive: boolean): void {
    if (this.closed || ms === Infinity) return;
    this.#patience?.cancel();
    this.#patience = after(ms, () => this.#stopWaiting?.(), keepAlive);
  }

  /** Whether the scope's end waits for the caller: it is the scope's function, or one of its tasks or hooks. */
  holds(caller: Context | undefined): boolean {
    if (!caller || caller.request !== this.context.request) return false;
    if (this.body && this.#contains(caller.scope)) return true;
    if (this.closed && caller.mode === 'kept' && caller.task?.target === CLEANUP) return true;
    return this.#taskLog.holds(caller.task) || [...this.#children].some((child) => child.holds(caller));
  }

  /** All that is unsettled here and below, apart from what `caller` is itself a part of. */
  pending(caller: Context | undefined, withCleanup: boolean): Pending[] {
    const pending = this.#taskLog.pending(caller?.task);
    const callerIsInside = this.holds(caller);
    if (this.body && !callerIsInside) pending.push({ name: this.name, done: this.body });
    if (this.#finishing && withCleanup && !callerIsInside)
      pending.push({ name: `cleanup of ${this.name}`, done: this.#finishing });
    return pending.concat([...this.#children].flatMap((child) => child.pending(caller, withCleanup)));
  }

  async settle(caller: Context | undefined, withCleanup: boolean): Promise<void> {
    const seen = new WeakSet<Promise<unknown>>();
    for (;;) {
      const waits = this.pending(caller, withCleanup)
        .map(({ done }) => done)
        .filter((done) => !seen.has(done));
      if (waits.length === 0) return;
      for (const done of waits) seen.add(done);
      await Promise.allSettled(waits);
      // Whoever awaited those tasks gets the chance to spawn the next.
      await new Promise<void>(soon);
    }
  }

  /** Waits for the tasks, ends the child scopes and runs the cleanup. It happens once, and never rejects. */
  finish(): Promise<void> {
    return (this.#finishing ??= this.#finish());
  }

  snapshot(): ScopeSnapshot {
    return {
      name: this.name,
      state: this.reason ? 'cancelled' : this.closed ? 'closed' : 'open',
      ...(this.reason && { why: this.reason.why }),
      tasks: this.#taskLog.snapshot(),
      children: [...this.#children].map((child) => child.snapshot()),
    };
  }

  async #finish(): Promise<void> {
    const impatience = new Promise<boolean>((resolve) => (this.#stopWaiting = () => resolve(true)));
    // Work can still arrive in the moment between settling and closing.
    while (
      !(await Promise.race([impatience, this.settle(undefined, false)])) &&
      this.pending(undefined, false).length > 0
    );
    this.closed = true;
    this.#patience?.cancel();
    this.#release();
    for (const child of [...this.#children].toReversed()) {
      const finished = child.finish();
      child.#stopWaiting?.();
      await finished;
    }
    const { request } = this.context;
    const { reason } = this;
    if (reason) {
      const route = printable(request!.currentRoute());
      this.#taskLog.logCancel(() => ({ scope: printable(this.name), route, reason: reason.why }));
    }
    await this.cleanup.run();
    this.span?.end(this.failure ? 'failed' : reason ? 'aborted' : 'finished', reason?.why, this.failure?.error);
    this.failure = undefined;
    if (this.parent) {
      this.parent.#children.delete(this);
      this.parent.noteBusy();
    }
    if (this.#ownsRequest && isRoot(request!) && !this.body) endRoot(request!);
  }

  #abort(controller: AbortController): AbortSignal {
    const { signal } = controller;
    setMaxListeners(0, signal);
    intercept(signal, 'throwIfAborted', () => noteCutByScope(this.context.request!));
    this.#signal = new LooseRef(signal);
    this.#signal.loosen();
    // The host's abort listeners run here, and must find their own request.
    storage.run(this.context, () => controller.abort(this.reason));
    return signal;
  }

  #contains(scope: object | undefined): boolean {
    return scope instanceof ScopeNode && (scope === this || this.#contains(scope.parent));
  }

  #followParent(cause: CancelError): void {
    this.cancel(passedOn('parent', `The parent scope was cancelled. ${cause.message}`, cause));
  }

  #release(): void {
    for (const release of this.releases.splice(0)) release();
  }
}

/** Runs `fn` as kept work, in a scope of its own that no cancel reaches. */
export function runKept<Result>(
  owner: Context,
  name: string,
  fn: (signal: AbortSignal) => Result,
  traced: boolean,
): Promise<Awaited<Result>> {
  const node = new ScopeNode(name, { context: owner.as('kept') });
  const result = node.launch('spawn', name, fn, traced ? `keep ${name}` : undefined);
  void node.finish();
  return result;
}
