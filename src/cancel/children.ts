import { kill, nextTick } from '../base/natives';
import { canListChildren } from '../base/process-table';
import type { Task } from '../ledger/task';
import type { ChildHandle, ProcessTreeView } from '../observe/handles';
import { after } from '../runtime/clock';
import type { Abortable } from './abortable';

const KILL_AFTER_MS = 2000;

/** False if it is not permitted. A process that has just ended needs no signal. */
function send(pid: number, signal: NodeJS.Signals): boolean {
  try {
    return kill(pid, signal);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

/**
 * Each member is paused until all are known, so that none can start another unseen. Ids are checked just before, and
 * no group is signalled, since a child's group is usually the host's own. False if a member may have been missed.
 */
function signalTree(tree: ProcessTreeView, name: NodeJS.Signals): boolean {
  const paused: number[] = [];
  try {
    const isWhole = tree.walk((pid) => paused.push(pid) && send(pid, 'SIGSTOP'));
    return paused.map((pid) => send(pid, name)).every(Boolean) && isWhole;
  } finally {
    for (const pid of paused) send(pid, 'SIGCONT');
  }
}

const terminateAgain = ({ tree }: ChildHandle): void => void signalTree(tree!, 'SIGTERM');

function signal(handle: ChildHandle, name: NodeJS.Signals): void {
  const { child, tree } = handle;
  const reachedAll = tree?.isAlive ? signalTree(tree, name) : child?.kill(name);
  if (reachedAll !== undefined) handle.signalled = { reachedAll, onNewcomers: terminateAgain.bind(undefined, handle) };
  if (child) Reflect.set(child, 'killed', true);
}

const killIfOpen = (task: Task, handle: ChildHandle): void => void (task.isOpen && signal(handle, 'SIGKILL'));

export const CHILD: Abortable = {
  endsLater: true,
  // Without a list of its descendants, an abort could end a shell and leave its work running.
  doubt: () => (canListChildren() ? undefined : 'unproven'),
  // As Node does for a `signal`. The pipes fail too, or a child's half output would end like a whole one.
  abort(task, error) {
    const handle = task.watcher as ChildHandle;
    const { child, hasExited } = handle;
    for (const pipe of child?.stdio ?? []) pipe?.on('error', () => {}).destroy(error);
    signal(handle, 'SIGTERM');
    after(KILL_AFTER_MS, killIfOpen.bind(undefined, task, handle));
    // On a tick of its own: the host's listeners may throw.
    if (!hasExited) nextTick(() => child!.listenerCount('error') > 0 && child!.emit('error', error));
  },
};
