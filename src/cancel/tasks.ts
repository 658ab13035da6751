// How each sort of task is aborted, by what its watcher says that it runs on.
import { realClearTimeout } from '../base/time/real-timers';
import type { TaskView } from '../ledger/views';
import { type Handle, handleOf } from '../observe/handles';
import { type Abortable, attachedTo } from './abortable';
import { CHILD } from './children';
import { FILE } from './files';
import { HTTP_CALL } from './http';

const TIMER: Abortable = {
  // A handler may be waiting for one of an interval's ticks.
  doubt: ({ cancellation }) => (cancellation.handler === 'pending' ? 'in-use' : undefined),
  abort(task) {
    realClearTimeout((task.watcher as { timer: NodeJS.Timeout }).timer);
    task.end('aborted');
  },
};

/** A statement gets its real one as it is sent, if queries are to be stopped. This only says that it could be. */
const STATEMENT: Abortable = { abort() {} };

const BY_HANDLE: Partial<Record<Handle['runsOn'], Abortable>> = {
  http: HTTP_CALL,
  child: CHILD,
  file: FILE,
  timer: TIMER,
  statement: STATEMENT,
};

/** Undefined if no way is known. */
export function abortableOf(task: TaskView): Abortable | undefined {
  const handle = handleOf(task);
  return attachedTo(task) ?? (handle && BY_HANDLE[handle.runsOn]);
}
