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

/** Undefined unless stop mode is on. */
export let stopMode: StopMode | undefined;

export function connectStopMode(connected: StopMode): void {
  stopMode = connected;
}
