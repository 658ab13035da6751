import { withoutStacks } from '../base/without-stacks';

/** Why a scope was cancelled. */
export type CancelWhy = 'client-gone' | 'deadline' | 'parent' | 'manual' | 'signal';

export type ScopeErrorCode =
  'POSTCANCEL_NO_SCOPE' | 'POSTCANCEL_SCOPE_CLOSED' | 'POSTCANCEL_SETTLE_TIMEOUT' | 'POSTCANCEL_BAD_ARGUMENT';

/**
 * A misuse of the scope API, or a `settle()` that ran out of time.
 *
 * @example
 * await scope.settle({ timeoutMs: 1000 }).catch((error) => console.log(error.code, error.stuck));
 */
export class ScopeError extends Error {
  override readonly name = 'ScopeError';

  constructor(
    readonly code: ScopeErrorCode,
    message: string,
    /** For `POSTCANCEL_SETTLE_TIMEOUT`: the tasks that had not settled. */
    readonly stuck: string[] = [],
  ) {
    super(message);
  }
}

/**
 * The reason of a scope's signal. Its `name` is `TimeoutError` for a deadline, and otherwise `AbortError`.
 *
 * @example
 * scope.signal.addEventListener('abort', () => console.log(scope.signal.reason.why)); // 'client-gone'
 */
export class CancelError extends Error {
  override readonly name: 'AbortError' | 'TimeoutError';
  /** `POSTCANCEL_SCOPE_CANCELLED` if a spawn was refused. */
  readonly code: 'ABORT_ERR' | 'POSTCANCEL_SCOPE_CANCELLED';
  /** 499 if it goes back to the client's leaving. Most frameworks log an error under this status. */
  readonly statusCode: 499 | undefined;

  constructor(
    readonly why: CancelWhy,
    message: string,
    options: { cause?: unknown; refused?: boolean } = {},
  ) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    const { cause, refused } = options;
    this.name = why === 'deadline' ? 'TimeoutError' : 'AbortError';
    this.code = refused ? 'POSTCANCEL_SCOPE_CANCELLED' : 'ABORT_ERR';
    this.statusCode = why === 'client-gone' ? 499 : cause instanceof CancelError ? cause.statusCode : undefined;
  }
}

/** For a cancel that no line of the host's asked for. Its stack would say nothing, and would pin the request's socket. */
export function passedOn(why: CancelWhy, message: string, cause?: unknown): CancelError {
  return withoutStacks(() => new CancelError(why, message, { cause }));
}

/** The error for work that is asked of a scope that has been cancelled. */
export const refusal = (name: string, reason: CancelError): CancelError =>
  new CancelError(reason.why, `"${name}" was not started, because its scope is cancelled. ${reason.message}`, {
    cause: reason,
    refused: true,
  });

export function assertTask(api: string, name: unknown, fn: unknown): void {
  if (typeof name === 'string' && name !== '' && typeof fn === 'function') return;
  throw new ScopeError(
    'POSTCANCEL_BAD_ARGUMENT',
    `${api} takes a name and a function, as in ${api}('search', () => search()).`,
  );
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function assertDuration(option: string, ms: unknown): void {
  if (ms === undefined || ms === Infinity || (typeof ms === 'number' && ms >= 0 && ms <= LONGEST_TIMER_MS)) return;
  throw new ScopeError(
    'POSTCANCEL_BAD_ARGUMENT',
    `${option} is ${String(ms)}, but must be a number of milliseconds from 0 to ${LONGEST_TIMER_MS}.`,
  );
}
