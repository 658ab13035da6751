import type { Task } from '../ledger/task';
import { soon } from '../runtime/clock';
import { judgeTogether } from './waiters';

/** Each stop runs the host's error path, which takes longer than the stop itself. */
const TASKS_A_TURN = 50;

/** Judges tasks at once, unless thousands of clients have left together. Then the rest wait for later turns. */
export class StopQueue {
  readonly #waiting = new Set<Task>();
  #judgedThisTurn = 0;

  /** `judge` must not throw. */
  constructor(private readonly judge: (task: Task) => void) {}

  add(tasks: Task[]): void {
    for (const task of tasks) this.#waiting.add(task);
    if (this.#waiting.size === 0 || this.#judgedThisTurn >= TASKS_A_TURN) return;
    if (this.#judgedThisTurn === 0) soon(() => this.#nextTurn());
    judgeTogether(() => {
      for (const task of this.#waiting) {
        this.#waiting.delete(task);
        this.#judgedThisTurn++;
        this.judge(task);
        if (this.#judgedThisTurn >= TASKS_A_TURN) return;
      }
    });
  }

  #nextTurn(): void {
    this.#judgedThisTurn = 0;
    this.add([]);
  }
}
