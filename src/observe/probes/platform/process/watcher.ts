import type { ChildProcess } from 'node:child_process';
import { extras, PRICES } from '../../../../base/budget';
import { LooseRef } from '../../../../base/loose-ref';
import { asExtra } from '../../../../base/own-time';
import { now } from '../../../../base/time/now';
import type { Probe } from '../../../../kernel/probe';
import type { Task, TaskWatcher } from '../../../../ledger/task';
import { TREE_WALKS } from '../../../../ledger/thresholds';
import type { ScheduledCall, Spend } from '../../../../ledger/types';
import { after, soon } from '../../../../runtime/clock';
import type { ChildHandle } from '../../../handles';
import { meterOutput } from '../../../llm/metering';
import type { PrintedUsage } from '../../../llm/printed';
import { ChildActivity } from '../../../tasks/children';
import { ProcessTree } from './tree';

/** Walks that follow each other without a pause may take this long. */
const BURST_MS = 8;
let walkedMs = 0;

/** Follows one child process. After a cancel, the child is its whole tree. */
export class ChildWatcher implements TaskWatcher, ChildHandle {
  readonly runsOn = 'child';
  /** Known once the request has been cancelled. */
  pid: number | undefined;
  tree: ProcessTree | undefined;
  signalled: ChildHandle['signalled'];
  #activity: ChildActivity | undefined;
  #printed: PrintedUsage | undefined;
  #timer: ScheduledCall | undefined;
  readonly #child: LooseRef<ChildProcess>;
  /** How the child itself ended. Its descendants may run on for much longer. */
  #exit: { wasKilled: boolean; code: number | null } | undefined;
  #wasSignalled = false;
  #changedAt = 0;
  #countedCpuMs = 0;

  constructor(
    private readonly task: Task,
    child: ChildProcess,
    private readonly probe: Probe,
  ) {
    this.#child = new LooseRef(child);
  }

  get child(): ChildProcess | undefined {
    return this.#child.get();
  }

  get hasExited(): boolean {
    return this.#exit !== undefined;
  }

  /** At the cancel, before the host's own listeners kill a wrapper, or at the start of a child that comes later. */
  onCancel(): void {
    const [{ task }, child] = [this, this.#child.get()];
    if (this.tree || !task.request.cancellation || !task.isLate || child?.pid === undefined) return;
    this.tree = new ProcessTree((this.pid = child.pid));
    this.#activity = new ChildActivity(task);
    this.#changedAt = now();
    this.#walk();
    this.#countedCpuMs = task.beganAfterCancel ? 0 : this.tree.cpuMs;
    this.probe.tap(child, 'kill', (_, [signal]) => this.killed(signal));
    if (child.killed) task.tell();
    this.#printed = task.isKept ? undefined : meterOutput(task, child.spawnargs);
    if (this.#printed && child.stdout)
      this.probe.tap(child.stdout, 'push', (_, [chunk]) => this.#printed!.printed(chunk));
    this.#lookLater();
  }

  /** The host is about to send this signal to the child, or to its group. */
  killed(signal: unknown): void {
    if (!this.tree || signal === 0) return;
    this.#walk();
    this.#wasSignalled = true;
    this.task.tell();
  }

  exited(): void {
    const child = this.#child.get();
    if (child)
      this.#exit = { wasKilled: child.killed || this.#wasSignalled || child.signalCode !== null, code: child.exitCode };
    this.#child.loosen();
    this.#changedAt = now();
    // Without this walk, a child that has ended would pass for one whose descendants run on.
    this.#look(true);
  }

  poll(): void {
    if (this.#exit) this.#look();
    else if (this.#child.get()!.pid === undefined) this.exited();
  }

  canTellSpend(): boolean {
    return this.#printed?.isReady !== false;
  }

  spend(): Spend | undefined {
    return this.#printed?.spend();
  }

  #walk(isUrgent = false): void {
    const startedAt = now();
    if (!isUrgent && (walkedMs > BURST_MS || !extras.take('lead', startedAt, PRICES.walk))) return;
    if (walkedMs === 0) soon(() => (walkedMs = 0));
    asExtra('lead', () => this.tree!.walk());
    walkedMs += now() - startedAt;
    if (this.tree!.hasChanged) this.signalled?.onNewcomers();
  }

  #look(isUrgent = false): void {
    const { task } = this;
    const [tree, exit] = [this.tree, this.#exit];
    this.#timer?.cancel();
    if (tree) this.#walk(isUrgent);
    if (tree && task.orphan && tree.cpuMs > this.#countedCpuMs) {
      task.childBurned(tree.cpuMs - this.#countedCpuMs);
      this.#countedCpuMs = tree.cpuMs;
    }
    if (exit && !tree?.isAlive) {
      const wasCut = this.signalled?.reachedAll ?? (exit.wasKilled && !(task.hint && task.isOrphan));
      return task.end(wasCut ? 'aborted' : exit.code === 0 || task.hint ? 'finished' : 'failed');
    }
    if (exit) task.hint = 'descendants';
    // With no table of processes, an idle child cannot be told from a busy one.
    if (tree?.isAlive) this.#activity!.saw(tree.cpuMs, tree.hasChanged);
    if (tree?.isAlive && (task.isOpen || task.ending === 'expired')) this.#lookLater();
  }

  #lookLater(): void {
    const { share, leastMs, mostMs } = TREE_WALKS;
    const ms = Math.max(leastMs, Math.min(mostMs, (now() - this.#changedAt) * share));
    this.#timer = after(
      this.task.mode === 'running' ? ms : 5 * mostMs,
      this.probe.guard(() => this.#look()),
    );
  }
}
