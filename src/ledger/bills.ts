import type { Task } from './task';
import type { Emit } from './types';

/** Pricing may have to load a table. Done as a call ends, that would delay the very work that is being timed. */
export const BILLING_DELAY_MS = 250;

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
