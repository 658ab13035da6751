import type { Aftermath } from './aftermath';
import type { Ledger } from './ledger';
import type { Task } from './task';

const SWEEP_MS = 1000;
const SWEPT_AT_A_TIME = 500;
const MAX_LISTED = 20;

/** Whether it is too early to say if this will be given back. */
export const mayBeLeft = ({ routeKept, ledger }: Aftermath, task: Task): boolean =>
  task.isHolding && !task.isKept && !routeKept && !ledger.holdings.has(task);

/** What the request has still not given back is held from now on, unless it is shared. */
export function declareHeld(aftermath: Aftermath): void {
  for (const task of aftermath.tasks.filter((open) => mayBeLeft(aftermath, open))) {
    aftermath.checkSharing(task);
    if (task.isKept) continue;
    aftermath.orphans.rest(task);
    const isFirst = !task.account!.wasHeld;
    if (!aftermath.ledger.holdings.add(task)) aftermath.request.remove(task);
    else if (isFirst && (aftermath.unreleased ??= []).length < MAX_LISTED) aftermath.unreleased.push(task);
  }
}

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
    this.ledger.clock.after(SWEEP_MS, () => this.#sweep(this.#tasks.values()));
  }

  #sweep(rest: Iterator<Task, undefined>): void {
    // Cleared first, so that a fault in a poll does not end all sweeping.
    this.#sweeping = false;
    for (let swept = 0; swept < SWEPT_AT_A_TIME; swept++) {
      const task = rest.next().value;
      if (!task) return this.#sweepLater();
      task.watcher?.poll?.(task);
      if (task.isOpen) task.request.books!.checkSharing(task);
    }
    this.#sweeping = true;
    this.ledger.clock.soon(() => this.#sweep(rest));
  }
}
