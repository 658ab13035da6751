import type { Task } from '../../ledger/task';

let ticking: Task | undefined;

/** Calls the callback of a cancelled request's interval. */
export function asTickOf<Result>(task: Task, callback: () => Result): Result {
  ticking = task;
  try {
    return callback();
  } finally {
    ticking = undefined;
  }
}

/** The interval whose callback is running. It stands for the heartbeats that it writes. */
export const tickingTask = (): Task | undefined => ticking;
