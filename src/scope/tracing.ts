import type { Context } from '../context/context';
import type { Ending } from '../ledger/types';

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

/** Filled in by the agent, so that scopes import no reporter. */
export const tracing: { tracer?: ScopeTracer } = {};

export const runWith = <Result>(span: ScopeSpan | undefined, fn: () => Result): Result => (span ? span.run(fn) : fn());
