import { stopSettings } from '../../base/config';
import type { Task } from '../../ledger/task';
import { callLog } from '../ports';
import { isNobody } from './unowned';

/** Where nothing would be stopped for it, a statement's verb is enough, and its text is not read. */
export function noteIfWrite(task: Task): void {
  callLog?.saw(task);
  if (isNobody(task.request)) return void (task.reads &&= task.reads === true);
  // A POST is judged once its body is known.
  if (typeof task.reads === 'function' && task.kind !== 'db') return;
  task.request.hasWritten ||=
    typeof task.reads === 'function' && !stopSettings.needsWrites ? task.operation !== 'SELECT' : task.isWrite;
}
