import { config } from '../config';
import type { Context } from '../context/context';
import type { RequestRecord } from '../ledger/request';
import type { Task } from '../ledger/task';

const stopsKind = (kind: string): boolean => config.stop.length > 0 && config.stopKinds.some((one) => one === kind);

/** What the probes know of stop mode. It is filled in only where that is on, and none of it throws. */
export const stopping: {
  readonly isOn: boolean;
  readonly stopsQueries: boolean;
  /** Whether it stops more than LLM calls, so that every write matters. */
  readonly needsWrites: boolean;
  /** Whether the request has been cancelled, and its work is being stopped. */
  covers?(request: RequestRecord): boolean | undefined;
  /** Asks about a call that is yet to be sent. If it must not be, `fail` is called on a later turn of the event loop. */
  refuses?(task: Task, fail: (error: Error) => void): boolean | undefined;
  requestBegan?(request: RequestRecord): void;
  taskBegan?(task: Task): void;
  /** The code that is running writes to this request's response. */
  responseWritten?(request: RequestRecord): void;
  /** Gives what tells stop mode of each firing of a timer, and returns the context for the timer's callback. */
  timerSet?(context: Context, callback: unknown, interval: Task | undefined): (() => Context | undefined) | undefined;
  /** A queue is about to wait for this result of a job, in the context of whoever ran before. */
  queueAwaits?(result: unknown): void;
} = {
  isOn: config.stop.length > 0,
  stopsQueries: stopsKind('db'),
  needsWrites: config.stopKinds.some((kind) => kind !== 'llm' && stopsKind(kind)),
};

/** Where nothing would be stopped for it, a statement's verb is enough, and its text is not read. */
export function noteIfWrite(task: Task): void {
  // A POST is judged once its body is known.
  if (typeof task.reads === 'function' && task.kind !== 'db') return;
  task.request.hasWritten ||=
    typeof task.reads === 'function' && !stopping.needsWrites ? task.operation !== 'SELECT' : task.isWrite;
}
