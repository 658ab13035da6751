import { config } from '../config';
import { namesOfTarget } from '../ledger/kept';
import type { RequestRecord } from '../ledger/request';
import type { Task } from '../ledger/task';
import { matcher } from '../text/patterns';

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
} = {
  isOn: config.stop.length > 0,
  stopsQueries: stopsKind('db'),
  needsWrites: config.stopKinds.some((kind) => kind !== 'llm' && stopsKind(kind)),
};

const isReadTarget = matcher(config.stopReads);

/** Whether the operator has said that a POST to this place only reads. */
export function postOnlyReads(host: string, path: string): boolean {
  return config.stopReads.length > 0 && namesOfTarget(host, path).some((name) => isReadTarget(name));
}

/** Where nothing would be stopped for it, a statement's verb is enough, and its text is not read. */
export function noteIfWrite(task: Task): void {
  task.request.hasWritten ||=
    typeof task.reads === 'function' && !stopping.needsWrites ? task.operation !== 'SELECT' : task.isWrite;
}
