import { now } from '../base/time/now';
import type { Task } from '../ledger/task';
import { clock } from '../runtime/clock';
import type { SpareReason } from './policy';

/** Most reasons pass in a few milliseconds. A task is asked about this often, and counted once it outlasts the time. */
const RETRY_MS = 10;
const PASSES_WITHIN_MS = 300;
/** A stream's first text can take seconds, and its tokens flow from then on. Other tasks wait for the ledger's review. */
const AWAITS_TEXT = { retryMs: 50, mostTasks: 100 };

interface Sparing {
  reason: SpareReason;
  since: number;
  retriedAt: number;
}

/** The tasks that have been spared, and may yet be stopped. Each is counted once, unless it is stopped in time. */
export class Spared {
  readonly #recent = new Map<Task, Sparing>();
  readonly #counted = new WeakSet<Task>();
  #isRetryDue = false;

  constructor(
    private readonly retry: (tasks: Task[]) => void,
    private readonly count: (task: Task, reason: SpareReason) => void,
  ) {}

  add(task: Task, reason: SpareReason): void {
    if (this.#counted.has(task)) return;
    this.#recent.set(task, { reason, since: this.#recent.get(task)?.since ?? now(), retriedAt: now() });
    this.#retryLater();
  }

  #retryLater(): void {
    if (this.#isRetryDue || this.#recent.size === 0) return;
    this.#isRetryDue = true;
    clock.after(RETRY_MS, () => this.#retryAll());
  }

  #retryAll(): void {
    const time = now();
    const due: Task[] = [];
    this.#isRetryDue = false;
    for (const [task, { reason, since, retriedAt }] of this.#recent) {
      const isFresh = time - since < PASSES_WITHIN_MS;
      const awaitsText = reason === 'may-look-empty' && this.#recent.size <= AWAITS_TEXT.mostTasks;
      if (!task.isOpen || task.halted || !(isFresh || awaitsText)) this.#finish(task, reason);
      else if (isFresh || time - retriedAt >= AWAITS_TEXT.retryMs) due.push(task);
    }
    this.retry(due);
    this.#retryLater();
  }

  #finish(task: Task, reason: SpareReason): void {
    this.#recent.delete(task);
    if (task.halted) return;
    this.#counted.add(task);
    this.count(task, reason);
  }
}
