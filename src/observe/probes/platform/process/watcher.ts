import type { ChildProcess } from 'node:child_process';
import { extras, PRICES } from '../../../../base/budget';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { nextTick } from '../../../../base/natives';
import { asExtra } from '../../../../base/own-time';
import { now } from '../../../../base/time/now';
import type { Task, TaskWatcher } from '../../../../ledger/task';
import { TREE_WALKS } from '../../../../ledger/thresholds';
import type { ScheduledCall } from '../../../../ledger/types';
import { after, soon } from '../../../../runtime/clock';
import { intercept } from '../../../../runtime/patching/patch';
import { ChildActivity } from '../../../tasks/children';
import { Family } from './family';

const KILL_AFTER_MS = 2000;
/** Walks that follow each other without a pause may take this long. */
const BURST_MS = 8;
let walkedMs = 0;

/** Follows one child process. After a cancel, the child is its whole tree. */
export class ChildWatcher implements TaskWatcher {
  readonly stopsSlowly = true;
  #family: Family | undefined;
  #activity: ChildActivity | undefined;
  #timer: ScheduledCall | undefined;
  #hasExited = false;
  #changedAt = 0;
  #countedCpuMs = 0;
  /** Stop mode's signals have reached every member. */
  #isStopped: boolean | undefined;

  constructor(
    private readonly task: Task,
    private readonly child: ChildProcess,
    private readonly breaker: Breaker,
  ) {}

  /** At the cancel, before the host's own listeners kill a wrapper, or at the start of a child that comes later. */
  onCancel(): void {
    const { task, child } = this;
    if (this.#family || !task.request.cancellation || !task.isLate || child.pid === undefined) return;
    this.#family = new Family(child.pid);
    this.#activity = new ChildActivity(task);
    this.#changedAt = now();
    this.#walk();
    this.#countedCpuMs = task.beganAfterCancel ? 0 : this.#family.cpuMs;
    intercept(
      child,
      'kill',
      this.breaker.guard(() => this.#walk()),
    );
    this.#lookLater();
  }

  exited(): void {
    this.#hasExited = true;
    this.#changedAt = now();
    // Without this walk, a child that has ended would pass for one whose descendants run on.
    this.#look(true);
  }

  poll(): void {
    if (this.child.pid === undefined) this.exited();
    else if (this.#hasExited) this.#look();
  }

  /** As Node does for a `signal`. The pipes fail too, or a child's half output would end like a whole one. */
  stop(_: Task, error: Error): void {
    const { child } = this;
    for (const pipe of child.stdio ?? []) pipe?.on('error', () => {}).destroy(error);
    const wasRunning = !this.#hasExited;
    this.#signal('SIGTERM');
    after(KILL_AFTER_MS, () => this.task.isOpen && this.#signal('SIGKILL'));
    // On a tick of its own: the host's listeners may throw.
    if (wasRunning) nextTick(() => child.listenerCount('error') > 0 && child.emit('error', error));
  }

  #signal(name: NodeJS.Signals): void {
    const { child } = this;
    this.#isStopped = this.#family?.isAlive ? this.#family.signal(name) : child.kill(name);
    Reflect.set(child, 'killed', true);
  }

  #walk(isUrgent = false): void {
    const startedAt = now();
    if (!isUrgent && (walkedMs > BURST_MS || !extras.take('lead', startedAt, PRICES.walk))) return;
    if (walkedMs === 0) soon(() => (walkedMs = 0));
    asExtra('lead', () => this.#family!.walk());
    walkedMs += now() - startedAt;
    if (this.#family!.hasChanged && this.task.halted) this.#family!.signal('SIGTERM');
  }

  #look(isUrgent = false): void {
    const { task, child } = this;
    const family = this.#family;
    this.#timer?.cancel();
    if (family) this.#walk(isUrgent);
    if (family && task.orphan && family.cpuMs > this.#countedCpuMs) {
      task.childBurned(family.cpuMs - this.#countedCpuMs);
      this.#countedCpuMs = family.cpuMs;
    }
    if (this.#hasExited && !family?.isAlive) {
      const wasCut = this.#isStopped ?? ((child.killed || child.signalCode !== null) && !(task.hint && task.isOrphan));
      return task.end(wasCut ? 'aborted' : child.exitCode === 0 || task.hint ? 'finished' : 'failed');
    }
    if (this.#hasExited) task.hint = 'descendants';
    // With no table of processes, an idle child cannot be told from a busy one.
    if (family?.isAlive) this.#activity!.saw(family.cpuMs, family.hasChanged);
    if (family?.isAlive && (task.isOpen || task.ending === 'expired')) this.#lookLater();
  }

  #lookLater(): void {
    const { share, leastMs, mostMs } = TREE_WALKS;
    const ms = Math.max(leastMs, Math.min(mostMs, (now() - this.#changedAt) * share));
    this.#timer = after(
      this.task.mode === 'running' ? ms : 5 * mostMs,
      this.breaker.guard(() => this.#look()),
    );
  }
}
