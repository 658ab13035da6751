import type { Task } from './task';
import type { Emit } from './types';

/** Done as a call ends, pricing would delay the very work that is being timed. */
export const BILLING_DELAY_MS = 250;
/** How often a record that waits only for its bills is looked at. */
export const BILLS_POLL_MS = 20;

/** The LLM calls of one request that have ended and whose spend has not been reported yet. */
export class Bills {
  readonly #due: { task: Task; at: number }[] = [];

  constructor(
    private readonly emit: Emit,
    private readonly event: 'spent' | 'backgroundSpent' = 'spent',
  ) {}

  get tasks(): Task[] {
    return this.#due.map(({ task }) => task);
  }

  /** Whether every bill can be settled now without holding up the host. */
  get isReady(): boolean {
    return this.#due.every(({ task }) => task.watcher?.canTellSpend?.() !== false);
  }

  add(task: Task, endedAt: number): void {
    this.#due.push({ task, at: endedAt + BILLING_DELAY_MS });
  }

  settle(now: number): void {
    while (this.#due[0] && this.#due[0].at <= now) {
      const { task } = this.#due.shift()!;
      const spend = (task.account!.spend = task.watcher?.spend?.(task));
      task.watcher = undefined;
      if (spend) this.emit(this.event, task, spend);
    }
  }
}
