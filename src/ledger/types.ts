import type { RequestRecord } from './request';
import type { Task } from './task';
import type { AftermathView, Observed, RequestView, TaskView } from './views';

export type Protocol = 'http1' | 'http2' | 'grpc' | 'websocket' | 'scope' | 'job';

export type TaskKind =
  'http' | 'llm' | 'db' | 'timer' | 'interval' | 'process' | 'worker' | 'stream' | 'spawn' | 'job' | 'handler';

export type Ending = 'aborted' | 'finished' | 'failed' | 'expired';

/** Only `client-gone` is a disconnect. With the others the service gave up. */
export type CancelReason = 'client-gone' | 'deadline' | 'manual' | 'destroyed';

/**
 * When an open task is evidence of work: `running` all the time, `ticking` at each tick, `waiting` if its firing leads
 * to some, `held` (a borrowed connection) never, and `inferred` whenever work shows that nothing else explains.
 */
export type TaskMode = 'running' | 'ticking' | 'waiting' | 'held' | 'inferred';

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
}

/** `template` comes from code, so there are few. `path` comes from a client, and `unmatched` was answered with a 404. */
export type RouteSource = 'template' | 'path' | 'unmatched';

/** A protocol's view of one live request. The ledger lets go of it as soon as the request completes or is cancelled. */
export interface Exchange {
  /** Fills in the request's route and, if one was sent, its status. */
  describe(request: RequestRecord): void;
  header?(name: string): string | undefined;
  hasEnded?(): boolean;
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
  unreleased(task: TaskView): void;
  reviewed(aftermath: AftermathView): void;
  closed(aftermath: AftermathView): void;
  dropped(what: 'requests' | 'tasks'): void;
}

/** Sends an event to every subscriber. It never throws. */
export type Emit = <Name extends keyof LedgerEvents>(name: Name, ...args: Parameters<LedgerEvents[Name]>) => void;
