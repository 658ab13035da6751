// A call's answer may be flowing into a write: an upload, a file, or one row after another. Which bytes go where cannot
// be seen, so a call is left alone while a write of its request is still being sent, and for good once one begins beside it.
import type { RequestRecord, Task } from '../ledger/task';
import { handleOf, type HttpHandle } from '../observe/handles';
import { historyOf } from './history';

const MAX_OPEN_FILES = 32;

const feeders = new WeakSet<Task>();

function isAnswering(task: Task): boolean {
  const handle = handleOf(task);
  return handle?.runsOn === 'child' || (handle?.runsOn === 'http' && handle.isAnswering);
}

export function writeBegan(request: RequestRecord): void {
  for (const task of request.tasks ?? []) if (isAnswering(task)) feeders.add(task);
}

/** A stream or a handle that is open, by a weak reference. */
class OpenFile {
  #file: WeakRef<{ destroyed?: boolean; fd?: number }> | undefined;
  #isPending = true;

  readonly isOpen = (): boolean => {
    const file = this.#file?.deref();
    return this.#isPending || (file !== undefined && !file.destroyed && file.fd !== -1);
  };

  readonly opened = (file?: unknown): void => {
    this.#isPending = false;
    if (file instanceof Object) this.#file = new WeakRef(file);
  };
}

export function fileOpening(request: RequestRecord): (file?: unknown) => void {
  const [history, { isOpen, opened }] = [historyOf(request), new OpenFile()];
  history.openFiles = [...history.openFiles.filter((stillOpen) => stillOpen()).slice(-MAX_OPEN_FILES), isOpen];
  return opened;
}

/** Giving a child its input is a write for the calls beside it, though not for the child itself. */
export function childWritten(child: Task): void {
  for (const task of child.request.tasks ?? []) if (task !== child && isAnswering(task)) feeders.add(task);
}

/** A call whose body has been sent, or a statement that loads no data, can take nothing more. */
const takesInput = ({ kind, operation, watcher }: Task): boolean =>
  kind === 'http'
    ? !(watcher as HttpHandle | undefined)?.isSent
    : kind !== 'db' || /^(COPY|LOAD|)$/.test(operation ?? '');

export const mayFeedWrite = (task: Task): boolean =>
  feeders.has(task) ||
  task.request.tasks!.some(
    (other) => other !== task && other.mode === 'running' && other.isWrite && takesInput(other),
  ) ||
  historyOf(task.request).openFiles.some((isOpen) => isOpen());
