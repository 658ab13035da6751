import type { Slotted } from './slots';
import type {
  CancelReason,
  Downstream,
  Effect,
  Ending,
  HandlerState,
  Hint,
  Origin,
  Protocol,
  RouteSource,
  SignalUse,
  Spend,
  StopAction,
  TaskKind,
  TaskMode,
} from './types';

// Reporters get the three read-only views. Observers also get `Cancellation`.

export interface RequestView extends Slotted {
  readonly ignored: boolean;
  readonly completedAt: number;
  readonly protocol: Protocol;
  readonly method: string;
  readonly startedAt: number;
  readonly state: 'open' | 'completed' | 'cancelled';
  readonly reason: CancelReason | undefined;
  readonly route: string;
  readonly routeSource: RouteSource;
  readonly status: number | undefined;
  /** Set when `postcancel check` sent it. */
  readonly checkId: string | undefined;
  /** The GraphQL operation, tRPC procedure or MCP tool, once it has been cancelled or has left work behind. */
  readonly procedure: string | undefined;
  /** It has completed, and work that it left running is being watched. */
  readonly hasBackgroundWork: boolean;
  /** Until it has an outcome. */
  readonly exchange: { header?(name: string): string | undefined } | undefined;
  /** Once it has been cancelled, if it is watched. */
  readonly cancellation: CancellationView | undefined;
  /** The route as it is known now. */
  currentRoute(): string;
}

/** A task that has outlived its request. */
export interface TaskView extends Slotted {
  readonly request: RequestView;
  readonly cancellation: CancellationView;
  readonly kind: TaskKind;
  readonly target: string;
  readonly mode: TaskMode;
  /** An HTTP method, a database command, or for a timer whether a promise sleeps on it. */
  readonly operation: string | undefined;
  readonly signal: SignalUse;
  readonly hint: Hint | undefined;
  readonly origin: Origin | undefined;
  readonly startedAt: number;
  readonly endedAt: number | undefined;
  readonly ending: Ending | undefined;
  /** An earlier task that this one is the rest of, as a COMMIT is of the statement before it. */
  readonly continues: TaskView | undefined;
  /** The orphan that it is, or is a part of. */
  readonly orphan: TaskView | undefined;
  /** The time up to which its work has been counted. */
  readonly countedUntil: number;
  /** An LLM call's tokens after the cancel, so far. */
  readonly spend: Spend | undefined;
  /** For a followed call, soon after its end. */
  readonly downstream: Downstream | undefined;
  readonly halted: StopAction | undefined;
  readonly watcher: object | undefined;
  readonly effect: Effect;
  readonly beganAfterCancel: boolean;
  readonly isOpen: boolean;
  /** It has outlived its request, and the ledger has taken it on. */
  readonly isLate: boolean;
  readonly isHolding: boolean;
  /** It opens a connection, or waits for one from a pool. */
  readonly isConnecting: boolean;
  readonly isWrite: boolean;
  readonly isKept: boolean;
  /** It is kept because it serves other requests. */
  readonly isShared: boolean;
  /** It has been counted as an orphan, or as background work. */
  readonly isOrphan: boolean;
  /** It goes on with a piece of work that has already been counted. */
  readonly isRepeat: boolean;
  /** It runs inside a spawn of the same cancelled request, which stands for it. */
  readonly isNested: boolean;
}

export interface CancellationView {
  readonly request: RequestView;
  readonly cancelledAt: number;
  /** A stall of the event loop moves it. */
  readonly graceEndsAt: number;
  /** Its grace period, or the unwinding after an abort, is not over. */
  readonly isInGrace: boolean;
  /** Its client may come back for the answer, so nothing is judged yet. */
  readonly awaitsClient: boolean;
  readonly workMs: number;
  readonly keptMs: number;
  /** Of the main thread. */
  readonly cpuMs: number;
  /** Of its child processes. */
  readonly childCpuMs: number;
  /** All its work is kept, because its route is or its client has come back. */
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
  readonly unpriced: readonly TaskView[];
  /** Whether a task that is not kept work is running. */
  isBusy(): boolean;
  /** Brings the figures up to now. They are otherwise up to a second old. */
  refresh(): void;
}

/** What an observer can tell the ledger of a cancelled request, beside opening and ending its tasks. */
export interface Cancellation extends CancellationView {
  /** Whether a call site would be of use for a write that is seen now. */
  readonly wantsOrigin: boolean;
  /** A handler has not returned, and still can. Unlike `handler`, this does not wait for a review. */
  readonly awaitsHandler: boolean;
  /** Whether the handler has been waiting since then, with no sign of life and no running task to wait for. */
  isStuckSince(time: number): boolean;
  /** A stop's error is reaching the request's code. What follows at once is its unwinding, and no work. */
  unwinds(): void;
  /** A handler or middleware has returned this promise since the cancel. */
  handlerBegan(promise: object): void;
  /** The host wrote to the response. */
  wrote(origin?: Origin): void;
  /** The request's code changed a file, with this function. */
  wroteFile(operation: string): void;
  /** The response has ended. That alone is no evidence of work. */
  answered(isError?: boolean): void;
  /** Its own code held the event loop for `ms` of this interval. That alone is no evidence of work either. */
  ran(ms: number, from: number, until: number): void;
  /** Call it at the cancel, if the client can resume. The verdict waits for that, for the quiet period at most. */
  awaitClient(): void;
  clientCameBack(): void;
  burned(cpuMs: number, from: number, until: number): void;
}
