import type { RequestRecord } from './request';
import type { Origin, Task } from './task';
import type { HandlerState, Spend } from './types';

// All that code outside this folder sees of a cancelled request. The ledger's own `books` and `account` stay in here.

/** A request, to those who only report on it. */
export type RequestView = Readonly<
  Pick<
    RequestRecord,
    | 'protocol'
    | 'method'
    | 'startedAt'
    | 'state'
    | 'reason'
    | 'route'
    | 'routeSource'
    | 'status'
    | 'checkId'
    | 'exchange'
    | 'currentRoute'
    | 'procedure'
    | 'hasWritten'
    | 'isInTransaction'
  >
> & { readonly aftermath: AftermathView | undefined };

/** A task of a cancelled request. */
export interface TaskView extends Readonly<
  Pick<
    Task,
    | 'kind'
    | 'target'
    | 'mode'
    | 'operation'
    | 'signal'
    | 'origin'
    | 'startedAt'
    | 'endedAt'
    | 'ending'
    | 'isOpen'
    | 'isHolding'
    | 'isLate'
    | 'isWrite'
    | 'halted'
    | 'canBeStopped'
    | 'doubt'
    | 'isShared'
    | 'isConnecting'
  >
> {
  readonly request: RequestView;
  readonly aftermath: AftermathView;
  readonly beganAfterCancel: boolean;
  readonly continues: TaskView | undefined;
  readonly isKept: boolean;
  readonly isOrphan: boolean;
  /** It goes on with a piece of work that has already been counted as an orphan. */
  readonly isRepeat: boolean;
  /** It runs inside a spawn of the same cancelled request, which stands for it. */
  readonly isNested: boolean;
  /** The orphan that it is, or is a part of. */
  readonly orphan: TaskView | undefined;
  /** The time up to which its work has been counted. */
  readonly countedUntil: number;
  /** An LLM call's tokens after the cancel, so far. */
  readonly spend: Spend | undefined;
}

export interface AftermathView {
  readonly request: RequestView;
  readonly cancelledAt: number;
  readonly graceEndsAt: number;
  readonly workMs: number;
  readonly keptMs: number;
  readonly cpuMs: number;
  /** The whole route is kept work. */
  readonly routeKept: boolean;
  readonly responseEnded: boolean;
  /** Some task was aborted, so the handler knows of the cancel. */
  readonly reacted: boolean;
  /** Its one observation of post-cancel work has been made. Later work reaches only the counters. */
  readonly closed: boolean;
  readonly isLingering: boolean;
  readonly handler: HandlerState;
  readonly orphanCount: number;
  /** How many of its tasks stop mode has stopped or refused. */
  readonly haltCount: number;
  /** The first of its orphans. */
  readonly orphanTasks: readonly TaskView[];
  /** Those that are open. */
  readonly tasks: readonly TaskView[];
  /** The first of those that stopped in time or were kept. */
  readonly others: readonly TaskView[] | undefined;
  /** The first of those that were left held. */
  readonly unreleased: readonly TaskView[] | undefined;
  /** LLM calls, open or ended, whose spend has not been reported yet. */
  readonly unbilled: readonly TaskView[];
  /** Whether a task that is not kept work is running. */
  isBusy(): boolean;
  /** Brings the figures up to now. They are otherwise up to a second old. */
  refresh(): void;
}

/** What an observer can tell the ledger of a cancelled request, beside opening and ending its tasks. */
export interface Observed extends AftermathView {
  /** Whether a call site would be of use for a write that is seen now. */
  readonly wantsOrigin: boolean;
  /** Whether the handler has been waiting since then, with no sign of life and no running task to wait for. */
  isStuckSince(time: number): boolean;
  /** A stop's error is reaching the request's code. What follows at once is its unwinding, and no work. */
  unwinds(): void;
  /** The host wrote to the response. */
  wrote(origin?: Origin): void;
  /** The request's code changed a file, with this function. */
  wroteFile(operation: string): void;
  /** The response has ended. That alone is no evidence of work. */
  answered(): void;
  burned(cpuMs: number, from: number, until: number): void;
}
