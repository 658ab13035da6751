import type { Ledger } from './ledger';
import type { Task } from './task';

const SWEEP_MS = 1000;

/** The idle things that cancelled requests have not given back. They outlive their records, until they are let go. */
export class Holdings {
  readonly #tasks = new Set<Task>();
  #sweeping = false;

  constructor(private readonly ledger: Ledger) {}

  has(task: Task): boolean {
    return this.#tasks.has(task);
  }

  /** False at the limit. */
  add(task: Task): boolean {
    const { policy, emit } = this.ledger;
    if (this.#tasks.size >= policy.maxLingering) {
      emit('dropped', 'held');
      return false;
    }
    this.#tasks.add(task);
    emit('held', task, !task.account!.wasHeld);
    task.account!.wasHeld = true;
    this.#sweepLater();
    return true;
  }

  remove(task: Task): void {
    if (this.#tasks.delete(task)) this.ledger.emit('letGo', task);
  }

  #sweepLater(): void {
    if (this.#sweeping || this.#tasks.size === 0) return;
    this.#sweeping = true;
    this.ledger.clock.after(SWEEP_MS, () => {
      this.#sweeping = false;
      for (const task of this.#tasks) {
        task.watcher?.poll?.(task);
        if (task.isOpen) task.request.books!.checkSharing(task);
      }
      this.#sweepLater();
    });
  }
}
