import { now } from '../../base/time/now';
import type { Probe } from '../../kernel/probe';
import type { Task } from '../../ledger/task';
import { IDLE_CHILD } from '../../ledger/thresholds';
import { watchedContext } from '../../runtime/context/context';
import { newTask, openTask } from './open';
import { handOver } from './sharing';
import { wasStartedOnce } from './started-once';
import { callerContext } from './unowned';

/** A child that is unref'd is meant to outlive whoever started it. */
export function startChild(probe: Probe, kind: 'process' | 'worker', child: object): Task | undefined {
  const context = kind === 'process' ? callerContext() : watchedContext();
  const task = context && openTask(newTask(context, kind, kind));
  if (task) probe.tap(child, 'unref', () => task.discard());
  return task;
}

/**
 * A child is at work for as long as its cancelled request may be waiting for it. After that it must show progress, or
 * it is only something that has been left running, such as a browser.
 */
export class ChildActivity {
  #since = now();
  #busyMs: number | undefined;

  constructor(private readonly task: Task) {}

  /** `busyMs`: all the time for which it has been busy so far. */
  saw(busyMs: number, hasChanged: boolean): void {
    const { task } = this;
    const { handler, responseEnded } = task.cancellation;
    const isAwaited = handler === 'pending' || !responseEnded;
    const [time, since] = [now(), this.#since];
    const isBusy = hasChanged || busyMs - (this.#busyMs ??= busyMs) > IDLE_CHILD.load * IDLE_CHILD.forMs;
    if (isAwaited || isBusy || time - since >= IDLE_CHILD.forMs) [this.#since, this.#busyMs] = [time, busyMs];
    if (isAwaited) return;
    if (wasStartedOnce(task, true) && time - task.requestEndedAt > IDLE_CHILD.forMs) handOver(task, 'once');
    else if (isBusy) task.progress();
    else if (time - since >= IDLE_CHILD.forMs) task.stall();
  }
}
