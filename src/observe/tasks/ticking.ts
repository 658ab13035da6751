import type { Plan } from '../../kernel/call';
import type { Task } from '../../ledger/task';

let ticking: Task | undefined;
const UNTIL_RETURN: Plan = { returned: () => void (ticking = undefined) };

/** The plan for the callback of a cancelled request's interval. */
export function beginTick(task: Task): Plan {
  ticking = task;
  return UNTIL_RETURN;
}

/** The interval whose callback is running. It stands for the heartbeats that it writes. */
export const tickingTask = (): Task | undefined => ticking;
