import { config } from '../base/config';
import { state } from '../base/config/state';
import { noteWrite } from '../observe/requests/late-writes';
import { storage } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';
import { isCancel, rejectQuietly } from './cancels';
import { assertTask, CancelError, refusal, ScopeError } from './errors';
import { attempt } from './lazy';
import { runKept, type ScopeNode } from './node';
import type { ScopeOptions } from './options';
import { createNode, detachedNode, nodeOf } from './place';
import { endRoot, isRoot } from './roots';
import { type ExecutionScope, scopeFor } from './scope';
import type { Usage } from './usage';

/**
 * The innermost scope: that of the `runScope` or spawn that is running, or else the request's.
 *
 * @example
 * app.post('/chat', async () => (await fetch(url, { signal: currentScope().signal })).json());
 */
export function currentScope(): ExecutionScope {
  const node = nodeOf(storage.getStore());
  if (node) return scopeFor(node);
  // Switched off, the agent sees requests only from when this API is loaded, which may be in the middle of one.
  if (state.registered && !config.enabled) return scopeFor(detachedNode());
  throw new ScopeError(
    'POSTCANCEL_NO_SCOPE',
    state.registered
      ? 'There is no current scope: this code is not running for a request that a server received. In a job, or a test that calls a handler directly, wrap the call in runScope(name, fn).'
      : 'There is no current scope. In a request, start Node with "--require postcancel/register", or add postcancel/fastify or postcancel/express. Outside one, wrap the work in runScope(name, fn).',
  );
}

function fail(node: ScopeNode, error: unknown): void {
  if (isCancel(error, node.signal) && node.reason) return;
  node.failure = { error };
  const request = node.context.request!;
  // A failure that leaves nothing running is an outcome like any other, as a 500 is for a request.
  if (!node.parent && !request.tasks?.some((task) => task.mode === 'running')) ledger.complete(request);
  node.cancel(new CancelError('manual', `The function of the scope "${node.name}" failed.`));
}

/** @internal Runs a scope's function, then waits for the scope to end. */
export async function runBody<Result>(
  node: ScopeNode,
  fn: (scope: ExecutionScope) => Result,
): Promise<Awaited<Result>> {
  let markDone!: () => void;
  node.body = new Promise<void>((resolve) => (markDone = resolve));
  node.noteBusy();
  try {
    return await scopeFor(node).run((scope) => attempt(() => fn(scope)));
  } catch (error) {
    node.body = undefined;
    fail(node, error);
    throw error;
  } finally {
    const request = node.context.request!;
    const isWhole = !node.parent && isRoot(request);
    node.body = undefined;
    markDone();
    // Returning is to a root scope what ending the response is to a request.
    if (isWhole && request.cancellation) noteWrite(request.cancellation, true);
    await node.finish();
    if (isWhole) endRoot(request);
  }
}

/**
 * Runs `fn` in a new scope, and returns its result once the scope's tasks have settled and its cleanup has run. If `fn`
 * throws, the tasks are cancelled. Outside a request, this is measured as a request whose route is `name`.
 *
 * @example
 * await runScope('nightly-report', (scope) => scope.spawn('render', render), { timeoutMs: 60_000 });
 */
export function runScope<Result>(
  name: string,
  fn: (scope: ExecutionScope) => Result,
  options: ScopeOptions = {},
): Promise<Awaited<Result>> {
  assertTask('runScope', name, fn);
  const node = createNode(name, nodeOf(storage.getStore()), options);
  return node.reason ? rejectQuietly(refusal(name, node.reason)) : runBody(node, fn);
}

/**
 * Runs work that must outlive the client. No cancel reaches it, and it is reported as kept, never as waste.
 *
 * @example
 * await keep('save-chat', () => db.insert(message));
 */
export function keep<Result>(name: string, fn: (signal: AbortSignal) => Result): Promise<Awaited<Result>> {
  assertTask('keep', name, fn);
  const context = storage.getStore();
  return context?.request ? runKept(context, name, fn, true) : attempt(() => fn(new AbortController().signal));
}

/**
 * The tokens and the cost of all of the current request's LLM calls so far, aborted ones too.
 *
 * @example
 * const { inputTokens, outputTokens, costUsd, estimated } = await usage();
 */
export const usage = (): Promise<Usage> => currentScope().usage();
