import type { CancelRecord } from '../cancel-record';
import type { Emit } from '../environment';
import type { Task } from '../task';
import { move } from './moves';

/** How many of one request's orphans are kept for its log line, spans and timeline. All of them are counted. */
const MAX_LISTED_ORPHANS = 50;

export type OrphanRecord = Pick<CancelRecord, 'graceEndsAt' | 'routeKept' | 'orphanCount' | 'orphanTasks'>;

/** Whether the task runs inside a spawn, at any depth, that is still open and so stands for it. */
const isInOpenSpawn = ({ parent }: Task): boolean =>
  parent !== undefined && (parent.isOpen || parent.ending === 'expired' || isInOpenSpawn(parent));

/** One piece of work counts once. What outlives its spawn goes on from where the spawn left off. */
function count(record: OrphanRecord, task: Task): void {
  const life = task.life!;
  const before = task.continues?.orphan ?? task.parent?.orphan;
  if (before) {
    life.isRepeat = true;
    life.accrue(before.countedUntil);
  }
  if (!life.isRepeat) record.orphanCount++;
  if (record.orphanTasks.length < MAX_LISTED_ORPHANS) record.orphanTasks = record.orphanTasks.concat(task);
}

/** The task was at work at this time. Past the grace period that makes it an orphan, whose time is waste. */
export function sawWork(record: OrphanRecord, task: Task, at: number, emit: Emit): void {
  const life = task.life!;
  life.lastWorkAt = at;
  if (!task.isOrphan) {
    if (at <= record.graceEndsAt || record.routeKept || !task.isOpen || isInOpenSpawn(task)) return;
    count(record, task);
  }
  move(task, 'work', emit);
  const ms = life.accrue(at);
  if (ms > 0) emit('wasted', task, ms);
}
