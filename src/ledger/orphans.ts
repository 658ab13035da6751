import type { Aftermath } from './aftermath';
import type { Task } from './task';
import type { Emit } from './types';

/** How many of one request's orphans are kept for its log line, spans and timeline. All of them are counted. */
const MAX_LISTED_ORPHANS = 50;

export const NO_TASKS: readonly Task[] = [];

/** The open spawn that the task runs in, at any depth. */
function enclosing(task: Task): Task | undefined {
  let outermost: Task | undefined;
  for (let parent = task.parent; parent; parent = parent.parent) {
    if (parent.isOpen || parent.ending === 'expired') outermost = parent;
  }
  return outermost;
}

/** Decides which tasks of one cancelled request are orphans, and adds up their time. */
export class Orphans {
  count = 0;
  listed: readonly Task[] = NO_TASKS;

  constructor(
    private readonly aftermath: Aftermath,
    private readonly emit: Emit,
  ) {}

  /** The task was at work at this time. */
  sawWork(task: Task, at: number): void {
    const account = task.account!;
    account.lastWorkAt = at;
    if (!account.orphan && !this.#flag(task, at)) return;
    if (!account.atWork && !task.ending) {
      account.atWork = true;
      this.emit('orphaned', task);
    }
    const ms = at - account.accruedUntil;
    if (ms <= 0) return;
    account.accruedUntil = at;
    this.emit('wasted', task, ms);
  }

  /** The task has stopped working, for good or for now. */
  rest(task: Task): void {
    const account = task.account!;
    if (!account.atWork) return;
    account.atWork = false;
    this.emit('orphanEnded', task);
    account.repeat ||= task.isOpen;
  }

  #flag(task: Task, at: number): boolean {
    const { aftermath } = this;
    const account = task.account!;
    if (at <= aftermath.graceEndsAt || aftermath.routeKept || task.ending || enclosing(task)) return false;

    // What outlives its spawn is the same piece of work, from where the spawn left off.
    const before = task.continues?.orphan ?? task.parent?.orphan;
    if (before) {
      account.repeat = true;
      account.accruedUntil = Math.max(account.accruedUntil, before.account!.accruedUntil);
    }
    account.orphan = true;
    if (!account.repeat) this.count++;
    if (this.listed.length < MAX_LISTED_ORPHANS) this.listed = this.listed.concat(task);
    return true;
  }
}
