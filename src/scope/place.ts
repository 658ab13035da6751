import { config } from '../base/config';
import { realClearTimeout, realSetTimeout } from '../base/time/real-timers';
import type { RequestListener } from '../ledger/request';
import type { RequestRecord } from '../ledger/task';
import type { CancelReason } from '../ledger/types';
import { after } from '../runtime/clock';
import { Context, OUTLIVING, storage } from '../runtime/context/context';
import { CancelError, passedOn } from './errors';
import { ScopeNode } from './node';
import { type ScopeOptions, signalsIn } from './options';
import { beginRoot, endRoot } from './roots';
import { followSignal } from '../cancel/signals';

const REQUEST_CANCELS: Record<Exclude<CancelReason, 'timed-out'>, () => CancelError> = {
  closed: () => passedOn('client-gone', 'The session has been closed.'),
  'client-gone': () => passedOn('client-gone', 'The client has gone.'),
  'client-cancel': () => passedOn('client-gone', 'The client has asked to stop.'),
  deadline: () => passedOn('deadline', "The request's deadline has passed."),
  destroyed: () => passedOn('manual', 'The service closed the connection.'),
  manual: () => passedOn('manual', 'The service cancelled the request.'),
};

/** Ties a scope to its request's outcome. */
class RequestLink implements RequestListener {
  constructor(readonly node: ScopeNode) {}

  get signal(): AbortSignal {
    return this.node.signal;
  }

  onCancel(reason: CancelReason): void {
    if (!this.node.reason && reason !== 'timed-out') this.node.cancel(REQUEST_CANCELS[reason]());
  }

  onComplete(): void {
    void this.node.finish();
    // A spawn may rightly outlast a healthy response, but must not put off the cleanup for ever.
    if (this.node.pending(undefined, false).length > 0) this.node.limitWait(config.watchMs, false);
  }
}

/** Made when it is first asked for, so a request that never asks pays nothing. */
export function requestNode(request: RequestRecord): ScopeNode {
  if (!request.listener) {
    const link = new RequestLink(new ScopeNode('request', { context: new Context(request), ownsRequest: true }));
    request.listener = link;
    if (request.isAnswered) link.onComplete();
    else if (request.reason) link.onCancel(request.reason);
  }
  return (request.listener as RequestLink).node;
}

/** A scope for a request whose end cannot be seen. Nothing cancels it, and its cleanup runs at the watch limit. */
export function detachedNode(): ScopeNode {
  const request = beginRoot('scope', 'request').request!;
  after(config.watchMs, () => endRoot(request));
  return requestNode(request);
}

export function nodeOf(context: Context | undefined): ScopeNode | undefined {
  const scope = context?.scope === OUTLIVING ? undefined : context?.scope;
  return (scope as ScopeNode | undefined) ?? (context?.request && requestNode(context.request));
}

function armDeadline(node: ScopeNode, timeoutMs: number): void {
  const expire = (): void =>
    node.cancel(new CancelError('deadline', `The scope "${node.name}" passed its deadline of ${timeoutMs} ms.`));
  const timer = realSetTimeout(expire, timeoutMs).unref();
  // A script whose only task waits for the deadline must live to see it. An idle scope holds nothing up.
  node.onBusy = (busy) => void (busy ? timer.ref() : timer.unref());
  node.releases.push(() => realClearTimeout(timer));
}

function followOutside(node: ScopeNode, signal: AbortSignal): void {
  const cancel = (): void => {
    const cause: unknown = signal.reason;
    const timedOut = (cause as Error | undefined)?.name === 'TimeoutError';
    node.cancel(
      new CancelError(
        timedOut ? 'deadline' : 'signal',
        `A signal given to the scope "${node.name}" ${timedOut ? 'timed out' : 'aborted'}.`,
        { cause },
      ),
    );
  };
  if (signal.aborted) cancel();
  else if (!node.reason) node.releases.push(followSignal(signal, cancel));
}

/** A child of `parent`. With no parent, or one that has ended well, it is a request of its own. */
export function createNode(
  name: string,
  parent: ScopeNode | undefined,
  options: ScopeOptions,
  root?: Context,
): ScopeNode {
  const signals = signalsIn(options);
  const isAnswered = parent?.context.scope === undefined && parent?.context.request!.isAnswered;
  const hasEnded = !parent?.reason && (parent?.closed || isAnswered);
  const caller = storage.getStore();
  let node: ScopeNode;
  if (parent && !hasEnded) {
    const context =
      caller?.request === parent.context.request && caller?.scope === parent.context.scope
        ? caller!.as(parent.context.mode)
        : parent.context;
    node = new ScopeNode(name, { parent, context, traced: true }, options);
  } else {
    node = new ScopeNode(name, { context: root ?? beginRoot('scope', name), ownsRequest: true, traced: true }, options);
    node.context.request!.listener = new RequestLink(node);
  }
  for (const signal of signals) followOutside(node, signal);
  if (!node.reason && options.timeoutMs !== undefined && options.timeoutMs !== Infinity)
    armDeadline(node, options.timeoutMs);
  return node;
}
