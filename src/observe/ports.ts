import type { RequestRecord, Task } from '../ledger/task';
import type { Context } from '../runtime/context/context';

/** What the probes ask of stop mode, and tell it. None of it throws. */
export interface StopMode {
  /** Whether the request has been cancelled, and its work is being stopped. */
  covers(request: RequestRecord): boolean;
  /** Asks about a call that is yet to be sent. If it must not be, `fail` is called on a later turn of the event loop. */
  refuses(task: Task, fail: (error: Error) => void): boolean | undefined;
  requestBegan(request: RequestRecord): void;
  taskBegan(task: Task): void;
  /** The code that is running writes to this request's response. */
  responseWritten(request: RequestRecord): void;
  /** Gives a function to call at each firing of the timer, which returns the context for its callback. */
  timerSet(context: Context, callback: unknown, interval: Task | undefined): (() => Context | undefined) | undefined;
  /** A queue is about to wait for this result of a job, in the context of whoever ran before. */
  queueAwaits(result: unknown): void;
}

/** What a process that `postcancel check` has started writes down, of any request or of none. None of it throws. */
export interface CallLog {
  /** A task has been opened, or more is known of it. */
  saw(task: Task): void;
  sawStatement(task: Task, sql: unknown): void;
  wroteFile(operation: string, file: unknown, request: RequestRecord | undefined): void;
}

/** Undefined unless a check has started this process. */
export let callLog: CallLog | undefined;

export function connectCallLog(connected: CallLog): void {
  callLog = connected;
}

/** Undefined unless stop mode is on. */
export let stopMode: StopMode | undefined;

export function connectStopMode(connected: StopMode): void {
  stopMode = connected;
}
