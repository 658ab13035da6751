import type { Environment } from '../environment';
import type { Task } from '../task';
import { HELD_SWEEP_MS } from '../thresholds';
import { move } from './moves';

const SWEPT_AT_A_TIME = 500;

/** Whether it is too early to say if this will be given back. */
export const mayBeLeft = ({ routeKept }: { routeKept: boolean }, task: Task): boolean =>
  task.isHolding && !task.isKept && !routeKept && task.life!.state !== 'held';

/** The idle things that cancelled requests have not given back. They outlive their records, until they are let go. */
export class HeldThings {
  readonly #tasks = new Set<Task>();
  #sweeping = false;

  constructor(private readonly environment: Environment) {}

  get size(): number {
    return this.#tasks.size;
  }

  /** False at the limit. */
  add(task: Task): boolean {
    const { policy, emit } = this.environment;
    if (this.#tasks.size >= policy.maxLingering) {
      emit('dropped', 'held');
      return false;
    }
    this.#tasks.add(task);
    move(task, 'idle', emit);
    this.#sweepLater();
    return true;
  }

  delete(task: Task): void {
    this.#tasks.delete(task);
  }

  #sweepLater(): void {
    if (this.#sweeping || this.#tasks.size === 0) return;
    this.#sweeping = true;
    this.environment.clock.after(HELD_SWEEP_MS, () => this.#sweep(this.#tasks.values()));
  }

  #sweep(rest: Iterator<Task, undefined>): void {
    // Cleared first, so that a fault in a poll does not end all sweeping.
    this.#sweeping = false;
    for (let swept = 0; swept < SWEPT_AT_A_TIME; swept++) {
      const task = rest.next().value;
      if (!task) return this.#sweepLater();
      task.poll();
      if (task.isOpen) task.request.tracker!.checkSharing!(task);
    }
    this.#sweeping = true;
    this.environment.clock.soon(() => this.#sweep(rest));
  }
}
