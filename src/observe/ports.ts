import type { Server } from 'node:net';
import type { Around } from '../kernel/call';
import type { RequestRecord, Task } from '../ledger/task';
import type { Context } from '../runtime/context/context';
import type { Timeout } from './handles';

/** What the probes tell a layer that follows every request from its start. None of it throws. */
export interface Activity {
  /** Each call's effect must be known for sure, even in a healthy request. */
  readonly needsEffects: boolean;
  requestBegan(request: RequestRecord): void;
  taskBegan(task: Task): void;
  /** The request's code has begun something that may change the world outside, or has added to it. */
  writeBegan(request: RequestRecord): void;
  /** The same for a file that stays open. Gives a function to call with its stream or handle, or with nothing. */
  fileOpening(request: RequestRecord): ((file?: unknown) => void) | undefined;
  childWritten(child: Task): void;
  /** The code that is running writes to this request's response. */
  responseWritten(request: RequestRecord): void;
  statementSent(request: RequestRecord, sql: unknown): void;
  /** A synchronous driver has run this text, which changes something. */
  scriptRan(request: RequestRecord, sql: string): void;
  timerSet(timer: Timeout, context: Context, interval: Task | undefined): void;
  /** A queue is about to wait for this result of a job, in the context of whoever ran before. */
  queueAwaits(result: unknown): void;
}

/** A layer that has a say in a call before it leaves. None of it throws. */
export interface Gate {
  /** For a call that has its task. Its watcher says what the call runs on. */
  around(task: Task | undefined): Around | undefined;
  /** For an HTTP/2 call, which leaves as soon as its stream is made. `open` gives the task for a stream. */
  aroundStream(open: (stream: object) => Task | undefined): Around | undefined;
  /** For a call of undici's, which is in a queue by the time that it is seen. */
  queued(task: Task): void;
}

/** What a process that `postcancel check` has started writes down, of any request or of none. None of it throws. */
export interface CallLog {
  serves(server: Server): void;
  /** The agent's own port is open. */
  opened(agentPort: number): void;
  /** A task has been opened, or more is known of it. */
  saw(task: Task): void;
  sawStatement(task: Task, sql: unknown): void;
  openedFile(descriptor: number, file: unknown): void;
  /** `args` are those of the function of `fs`. */
  wroteFile(operation: string, args: unknown[], request: RequestRecord | undefined): void;
}

// By default nothing is connected to any of these.
export let callLog: CallLog | undefined;
export let activity: Activity | undefined;
export let gate: Gate | undefined;

export function connectCallLog(connected: CallLog): void {
  callLog = connected;
}

export function connectSupervisor(connected: Activity & Gate): void {
  activity = gate = connected;
}
