import { privateField } from '../base/private-field';
import { messageOf } from '../base/text/printable';
import { settlesWithin } from '../runtime/clock';
import { storage } from '../runtime/context/context';
import { rejectQuietly } from './cancels';
import { assertDuration, assertTask, CancelError, refusal, ScopeError } from './errors';
import { tieToContext } from './lazy';
import { ScopeNode } from './node';
import type { ScopeOptions, ScopeSnapshot } from './options';
import { createNode, nodeOf } from './place';
import { runWith } from './ports';
import { noteCutByScope } from './shield';
import { type Usage, usageOf } from './usage';

const faceOf = privateField<ExecutionScope>();

/**
 * Owns a group of tasks: it tells them when to stop, waits for them, and cleans up after them.
 *
 * A new scope is a child of the current one, so inside a request it is cancelled when the client leaves.
 *
 * @example
 * await using scope = new ExecutionScope('retrieve', { timeoutMs: 2000 });
 * const hits = await scope.spawn('search', (signal) => fetch(url, { signal }));
 */
export class ExecutionScope implements AsyncDisposable {
  readonly #node: ScopeNode;

  constructor(name?: string, options?: ScopeOptions);
  constructor(options: ScopeOptions & { name?: string });
  /** @internal */
  constructor(node: ScopeNode);
  constructor(first: string | (ScopeOptions & { name?: string }) | ScopeNode = 'scope', options: ScopeOptions = {}) {
    const named = typeof first === 'string' ? { ...options, name: first } : first;
    this.#node =
      named instanceof ScopeNode ? named : createNode(named.name ?? 'scope', nodeOf(storage.getStore()), named);
    faceOf.set(this.#node, this);
  }

  get name(): string {
    return this.#node.name;
  }

  /** Aborts, with a `CancelError`, when the scope is cancelled. It never aborts because the work went well. */
  get signal(): AbortSignal {
    return this.#node.signal;
  }

  /**
   * Runs a task that the scope owns. On a cancelled scope it rejects and runs nothing.
   *
   * @example
   * const answer = await scope.spawn('llm', (signal) => openai.responses.create(request, { signal }));
   */
  spawn<Result>(name: string, fn: (signal: AbortSignal) => Result): Promise<Awaited<Result>> {
    assertTask('spawn', name, fn);
    const node = this.#node;
    if (node.reason) noteCutByScope(node.context.request!);
    if (node.reason) return rejectQuietly(refusal(name, node.reason));
    // A request's scope closes by itself, so work that starts after the response is no mistake.
    if (node.closed && node.context.scope === node) {
      return Promise.reject(
        new ScopeError(
          'POSTCANCEL_SCOPE_CLOSED',
          `"${name}" was not started, because the scope "${node.name}" has closed. Use runScope() for work of its own.`,
        ),
      );
    }
    return node.launch('spawn', name, fn, `spawn ${name}`);
  }

  /**
   * Adds a hook that runs once when the scope ends, cancelled or not. Hooks run last first, one at a time.
   *
   * @example
   * const client = await pool.connect();
   * scope.onCleanup(() => client.release());
   */
  onCleanup(hook: () => unknown): void {
    if (typeof hook !== 'function') throw new ScopeError('POSTCANCEL_BAD_ARGUMENT', 'onCleanup takes a function.');
    this.#node.cleanup.add(hook);
  }

  /**
   * Cancels this scope and its children, and never its parent. A second call does nothing.
   *
   * @example
   * scope.cancel('the budget is spent');
   */
  cancel(reason?: unknown): void {
    if (this.#node.reason) return;
    const detail = reason === undefined ? '.' : `: ${messageOf(reason)}`;
    this.#node.cancel(new CancelError('manual', `The scope "${this.name}" was cancelled${detail}`, { cause: reason }));
  }

  /**
   * Waits for every task here and below, late ones too, and for a cleanup that is under way. A task's failure goes to
   * whoever spawned it, so this rejects only when `timeoutMs` passes, with a `ScopeError` that names what is stuck.
   *
   * @example
   * await scope.settle({ timeoutMs: 5000 });
   */
  async settle({ timeoutMs }: { timeoutMs?: number } = {}): Promise<void> {
    assertDuration('timeoutMs', timeoutMs);
    const caller = storage.getStore();
    if (await settlesWithin(this.#node.settle(caller, true), timeoutMs ?? Infinity, true)) return;
    const tasks = this.#node.pending(caller, false);
    const stuck = (tasks.length > 0 ? tasks : this.#node.pending(caller, true)).map(({ name }) => name);
    throw new ScopeError(
      'POSTCANCEL_SETTLE_TIMEOUT',
      `The scope "${this.name}" did not settle in ${timeoutMs} ms. Still running: ${stuck.join(', ')}.`,
      stuck,
    );
  }

  /**
   * A scope for one step. End it with `close()` or `await using`, or it ends with its parent.
   *
   * @example
   * await using step = scope.child('step 1', { timeoutMs: 10_000 });
   */
  child(name: string, options: ScopeOptions = {}): ExecutionScope {
    return new ExecutionScope(createNode(name, this.#node, options));
  }

  /**
   * Calls `fn` with this as the current scope.
   *
   * @example
   * scope.run(() => currentScope() === scope); // true
   */
  run<Result>(fn: (scope: ExecutionScope) => Result): Result {
    const { context, span } = this.#node;
    return tieToContext(
      storage.run(context, runWith<Result>, span, () => fn(this)),
      context,
    );
  }

  /**
   * Waits for the tasks without cancelling them, then runs the cleanup.
   *
   * @example
   * try { await work(scope); } finally { await scope.close(); }
   */
  async close(): Promise<void> {
    const node = this.#node;
    const finished = node.finish();
    // From inside the scope, waiting for its end would be waiting for oneself.
    await (node.holds(storage.getStore()) ? undefined : finished);
  }

  /** Leaving an `await using` block cancels what is still running, then closes the scope. */
  [Symbol.asyncDispose](): Promise<void> {
    if (this.#node.pending(storage.getStore(), false).length > 0) this.cancel('its block was left');
    return this.close();
  }

  /**
   * The tokens and the cost of all of the request's LLM calls so far, aborted ones too.
   *
   * @example
   * scope.onCleanup(async () => charge(user, await scope.usage()));
   */
  usage(): Promise<Usage> {
    return usageOf(this.#node.context.request!);
  }

  /**
   * The tree of tasks and child scopes, as plain data.
   *
   * @example
   * console.log(scope.snapshot().tasks); // [{ name: 'search', state: 'running', durationMs: 12.3 }]
   */
  snapshot(): ScopeSnapshot {
    return this.#node.snapshot();
  }
}

/** @internal */
export const scopeFor = (node: ScopeNode): ExecutionScope => faceOf.get(node) ?? new ExecutionScope(node);
