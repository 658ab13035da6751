import type { RequestRecord } from './request';
import type { Task } from './task';
import type { AftermathView, Observed, RequestView, TaskView } from './views';

export type Protocol = 'http1' | 'http2' | 'grpc' | 'websocket' | 'scope' | 'job';

export type TaskKind =
  | 'http'
  | 'llm'
  | 'db'
  | 'socket'
  | 'websocket'
  | 'timer'
  | 'interval'
  | 'process'
  | 'worker'
  | 'threadpool'
  | 'stream'
  | 'listener'
  | 'subscription'
  | 'pool'
  | 'queue'
  | 'spawn'
  | 'job'
  | 'handler';

export type Ending = 'aborted' | 'finished' | 'failed' | 'expired';

/** `client-gone` is a disconnect, and `closed` a WebSocket's normal end. With the others the service gave up. */
export type CancelReason = 'client-gone' | 'closed' | 'deadline' | 'timed-out' | 'manual' | 'destroyed';

/**
 * When an open task is evidence of work:
 * - `running`: all the time.
 * - `ticking`: at each tick.
 * - `waiting`, a timer: if its firing leads to some.
 * - `unproven`, such as a write that may expect no answer: once it is proved, or its answer moves the request on.
 * - `inferred`: whenever work shows that nothing else explains.
 * - `flowing`, such as a file: at each tick. Left idle, it is held.
 * - `held`, such as a borrowed connection: never. Left idle, it is held.
 * - `queued`, a job that waits its turn: never.
 */
export type TaskMode = 'running' | 'ticking' | 'waiting' | 'unproven' | 'inferred' | 'flowing' | 'held' | 'queued';

/** `unknown` for a handler that gives no promise. */
export type HandlerState = 'unknown' | 'pending' | 'returned';

/** How a task was found to serve others: by direct evidence, or because only one request ever needed to start it. */
export type Sharing = 'seen' | 'once';

/** What stop mode did to a task: aborted it, or kept it from being sent. */
export type Halt = 'stopped' | 'refused';

/** Why a task's own probe cannot vouch for a stop: it is not sure what the task is, or the request still uses it. */
export type Doubt = 'unproven' | 'in-use';

/** Whether the call was given an `AbortSignal`. `unknown` where a probe cannot tell. */
export type SignalUse = 'none' | 'passed' | 'unknown';

export interface Alarm {
  cancel(): void;
}

/** All times are milliseconds on one monotonic clock. */
export interface Clock {
  now(): number;
  after(ms: number, callback: () => void): Alarm;
  /** Runs the callback once the current turn of the event loop is over. */
  soon(callback: () => void): void;
}

export interface Policy {
  graceMs: number;
  quietMs: number;
  watchMs: number;
  maxLingering: number;
  /** False if `isKept` is never true. */
  keepsAny: boolean;
  isKept(routeOrTarget: string): boolean;
  isIgnored(route: string): boolean;
  isPending(promise: object): boolean;
  /** Whether the task is known to serve other requests. */
  sharingOf(task: TaskView): Sharing | undefined;
}

/** `template` comes from code, so there are few. `path` comes from a client, and `unmatched` was answered with a 404. */
export type RouteSource = 'template' | 'path' | 'unmatched';

/** A protocol's view of one live request. The ledger lets go of it as soon as the request completes or is cancelled. */
export interface Exchange {
  /** Fills in the request's route and, if one was sent, its status. */
  describe(request: RequestRecord): void;
  /** The GraphQL operation, tRPC procedure or MCP tool. It does not throw. */
  procedure?(): string | undefined;
  header?(name: string): string | undefined;
  hasEnded?(): boolean;
  /** Its client is still sending the body. */
  isUploading?(): boolean;
  /** With its query, so it is never reported. */
  readonly url?: string;
  /** The host is writing this to the response. It must not throw. */
  wrote?(chunk: unknown): void;
  /** From now on, tells the aftermath of whatever the host still does with the response. */
  watchResponse?(aftermath: Observed): void;
}

/** What a probe does for one task. None of it runs for a healthy request, except `poll` on a long list. */
export interface TaskWatcher {
  /** The task's request has been cancelled, before or after the task began. */
  onCancel?(task: Task): void;
  /** Ends or discards the task if it is over and no event said so. */
  poll?(task: Task): void;
  /** The tokens that it has used since the cancel. */
  spend?(task: Task): Spend | undefined;
  /** False while `spend` would hold up the host. */
  canTellSpend?(): boolean;
  /** For stop mode: fails the task with this error, in a way that its caller cannot take for success. */
  stop?(task: Task, error: Error): void;
  /** False while the task is between two states, and can be neither stopped nor judged. */
  isReadyToStop?(task: Task): boolean;
  doubt?(task: Task): Doubt | undefined;
  /** For a call: its answer has begun. */
  readonly isAnswering?: boolean;
  /** For a borrowed connection: returns it to its pool on the host's behalf. */
  giveBack?(): void;
}

export interface TokenCount {
  tokens: number;
  accuracy: 'reported' | 'estimated';
}

export interface Spend {
  provider: string;
  model: string;
  /** `unknown` when the bytes could not be read: that is not zero. */
  input: TokenCount | 'unknown';
  output: TokenCount | 'unknown';
  /** Undefined for a model with no price. */
  costUsd: number | undefined;
  /** Whether an abort at the cancel would have saved the money. */
  avoidable: 'yes' | 'no' | 'unknown';
}

export interface LedgerEvents {
  completed(request: RequestView): void;
  cancelled(request: RequestView): void;
  /** A task was still open after the grace period. It may yet prove harmless. */
  suspected(task: TaskView): void;
  orphaned(task: TaskView): void;
  orphanEnded(task: TaskView): void;
  /** An orphan has worked for `ms` more. */
  wasted(task: TaskView, ms: number): void;
  /** A task that was running at the cancel ended `ms` after it. */
  stopped(task: TaskView, ms: number): void;
  /** A task is about to hand control back to the cancelled request's code. */
  woke(task: TaskView): void;
  kept(aftermath: AftermathView, ms: number): void;
  burned(aftermath: AftermathView, cpuMs: number): void;
  spent(task: TaskView, spend: Spend): void;
  /** Something idle has not been given back. It comes again, as a repeat, if it works for a while in between. */
  held(task: TaskView, isFirst: boolean): void;
  letGo(task: TaskView): void;
  /** A task has been found to serve other requests. */
  foundShared(task: TaskView, how: Sharing): void;
  shared(task: TaskView, ms: number): void;
  /** A task of a completed request has worked for `ms` more. */
  background(task: TaskView, ms: number): void;
  backgroundBegan(task: TaskView): void;
  backgroundSpent(task: TaskView, spend: Spend): void;
  halted(task: TaskView): void;
  wroteFile(aftermath: AftermathView, operation: string): void;
  reviewed(aftermath: AftermathView): void;
  closed(aftermath: AftermathView): void;
  /** More orphans have come and gone since the record closed. */
  closedAgain(aftermath: AftermathView): void;
  dropped(what: 'requests' | 'tasks' | 'held' | 'background'): void;
}

/** Sends an event to every subscriber. It never throws. */
export type Emit = <Name extends keyof LedgerEvents>(name: Name, ...args: Parameters<LedgerEvents[Name]>) => void;
