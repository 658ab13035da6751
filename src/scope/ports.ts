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

/** What `isCancel` and the frameworks' plugins need of stop mode. Neither method throws. */
export interface StopErrors {
  /** Whether the error is a stop's own, wraps one or quotes one. */
  explains(error: unknown, request: RequestRecord | undefined): boolean | undefined;
  /** Whether the request's code is still unwinding from a stop. */
  isUnwinding(request: RequestRecord): boolean | undefined;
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
