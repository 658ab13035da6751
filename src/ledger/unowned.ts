import type { Environment } from './environment';
import type { TaskTracker } from './request';
import { RequestRecord, type Task } from './task';
import { TaskLife } from './task-life';
import { ACCRUAL_MS } from './thresholds';
import type { Ending } from './types';

/** Times the calls that are made outside every request. They are never waste, because whom they serve is not known. */
export class Unowned implements TaskTracker<Task> {
  /** What such calls are tasks of. It never ends. */
  readonly owner: RequestRecord = new RequestRecord('scope', 'NONE', 0, undefined);
  readonly isWatching = true;
  #isAccruing = false;

  constructor(private readonly environment: Pick<Environment, 'clock' | 'emit'>) {
    this.owner.tracker = this;
  }

  watch(): boolean {
    return true;
  }

  admit(task: Task): void {
    task.life = new TaskLife(task.startedAt, task.startedAt);
    this.#accrueLater();
  }

  paused(task: Task): void {
    this.ended(task, 'finished');
  }

  ended(task: Task, ending: Ending, at: number = this.environment.clock.now()): void {
    if (!this.owner.remove(task)) return;
    task.ending = ending;
    task.endedAt = at;
    task.life!.move('end');
    this.#accrue(task, at);
  }

  discarded(task: Task): void {
    this.ended(task, 'finished');
  }

  #accrue(task: Task, at: number): void {
    const { emit } = this.environment;
    // Not as it begins, when a child's program is not known yet.
    if (task.countedUntil === task.startedAt) emit('unownedBegan', task);
    emit('unowned', task, task.life!.accrue(at));
  }

  #accrueLater(): void {
    if (this.#isAccruing || !this.owner.tasks?.length) return;
    this.#isAccruing = true;
    this.environment.clock.after(ACCRUAL_MS, () => {
      this.#isAccruing = false;
      for (const task of this.owner.tasks!.slice()) {
        task.poll();
        if (task.isOpen) this.#accrue(task, this.environment.clock.now());
      }
      this.#accrueLater();
    });
  }
}
