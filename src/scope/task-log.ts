import { logLimited } from '../base/diagnostics/log';
import { printable } from '../base/text/printable';
import { now } from '../base/time/now';
import type { Task } from '../ledger/task';
import type { Ending } from '../ledger/types';

const MAX_ENDED = 100;
const MAX_NAMES_LOGGED = 20;

export interface TaskSnapshot {
  name: string;
  /** `aborted`: it was cut short by the cancel. */
  state: 'running' | 'finished' | 'failed' | 'aborted';
  durationMs: number;
}

export interface Entry {
  task: Task;
  /** Never rejects. */
  done: Promise<void>;
}

/** Something that `settle` waits for. */
export interface Pending {
  name: string;
  done: Promise<unknown>;
}

function isWithin(task: Task | undefined, outer: Task): boolean {
  return task !== undefined && (task === outer || isWithin(task.parent, outer));
}

/** The tasks of one scope: those that are running, and the last hundred that ended. */
export class TaskLog {
  readonly running: Set<Entry> = new Set();
  traceId: string | undefined;
  readonly #ended: TaskSnapshot[] = [];

  ended(entry: Entry, ending: Exclude<Ending, 'expired'>): void {
    this.running.delete(entry);
    const { target: name, startedAt } = entry.task;
    if (this.#ended.push({ name, state: ending, durationMs: now() - startedAt }) > MAX_ENDED) this.#ended.shift();
  }

  /** Whether the caller is one of the running tasks, or inside one. */
  holds(caller: Task | undefined): boolean {
    return [...this.running].some(({ task }) => isWithin(caller, task));
  }

  /** The running tasks that the caller can wait for without waiting for itself. */
  pending(caller: Task | undefined): Pending[] {
    return [...this.running]
      .filter(({ task }) => !isWithin(caller, task))
      .map(({ task, done }) => ({ name: task.target, done }));
  }

  snapshot(): TaskSnapshot[] {
    const running = [...this.running].map(({ task }): TaskSnapshot => ({
      name: task.target,
      state: 'running',
      durationMs: now() - task.startedAt,
    }));
    return [...this.#ended.map((task) => ({ ...task })), ...running];
  }

  /** A warning when the work was left half done or is stuck. A clean stop is only information. */
  logCancel(fields: () => object): void {
    const tasks = this.snapshot();
    if (tasks.length === 0) return;
    const named = (state: TaskSnapshot['state']): string[] =>
      tasks
        .filter((task) => task.state === state)
        .slice(-MAX_NAMES_LOGGED)
        .map((task) => printable(task.name));
    const [finished, cut, failed, stuck] = [named('finished'), named('aborted'), named('failed'), named('running')];
    const level = stuck.length > 0 || (finished.length > 0 && cut.length > 0) ? 'warn' : 'info';
    logLimited(
      level,
      () => ({ ...fields(), finished, cut, failed, stuck, trace_id: this.traceId }),
      'A scope was cancelled.',
    );
  }
}
