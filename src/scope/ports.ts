import type { RequestRecord } from '../ledger/task';
import type { Ending } from '../ledger/types';
import type { Context } from '../runtime/context/context';

export interface ScopeSpan {
  readonly traceId: string;
  /** Calls `fn` with this span active. */
  run<Result>(fn: () => Result): Result;
  end(ending: Ending, reason?: string, error?: unknown): void;
}

/** What scopes need of a tracer. Neither method throws. */
export interface ScopeTracer {
  /** `isCurrent`: the caller is running in `context`, so the host's active span is the right parent. */
  start(name: string, context: Context, isCurrent: boolean): ScopeSpan | undefined;
  traceparent(context: Context): string | undefined;
}

/** What `isCancel` needs of stop mode. It does not throw. */
export interface StopErrors {
  /** Whether an error in this request is put down to a stop. */
  explains(error: unknown, request: RequestRecord | undefined): boolean | undefined;
}

export let scopeTracer: ScopeTracer | undefined;
export let stopErrors: StopErrors | undefined;

export function connectScopeTracer(tracer: ScopeTracer): void {
  scopeTracer = tracer;
}

export function connectStopErrors(errors: StopErrors): void {
  stopErrors = errors;
}

export const runWith = <Result>(span: ScopeSpan | undefined, fn: () => Result): Result => (span ? span.run(fn) : fn());
