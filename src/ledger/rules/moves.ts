import type { Emit } from '../environment';
import type { Task } from '../task';
import type { TaskMove } from '../task-life';

/** Moves a task, and reports its entering or leaving a state that has a gauge. False if the move cannot be made. */
export function move(task: Task, how: TaskMove, emit: Emit): boolean {
  const life = task.life!;
  const [from, wasHeld] = [life.state, life.hasMade('idle')];
  if (!life.move(how)) return false;
  if (from === 'orphan') {
    emit('orphanEnded', task);
    // If it works again, that is the same orphan.
    life.isRepeat ||= task.isOpen;
  }
  if (from === 'held') emit('letGo', task);
  if (life.state === 'orphan') emit('orphaned', task);
  if (life.state === 'held') emit('held', task, !wasHeld);
  return true;
}
