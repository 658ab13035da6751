import { RequestOf } from './request';
import type { TaskLife } from './task-life';
import type {
  Downstream,
  Effect,
  Ending,
  Hint,
  LazyEffect,
  Origin,
  Sharing,
  SignalUse,
  Spend,
  StopAction,
  TaskKind,
  TaskMode,
} from './types';
import type { Cancellation, TaskView } from './views';

export type RequestRecord = RequestOf<Task>;
export const RequestRecord = RequestOf<Task>;

/** What a probe does for one task. None of it runs for a healthy request, except `poll` on a long list. */
export interface TaskWatcher {
  /** The task's request has been cancelled, before or after the task began. */
  onCancel?(task: Task): void;
  /** Ends or discards the task if it is over and no event said so. */
  poll?(task: Task): void;
  /** The tokens that it has used since the cancel. */
  spend?(task: Task): Spend | undefined;
  /** For a followed call that has ended. */
  downstream?(task: Task): Downstream | undefined;
  /** False while `spend` would hold up the host. */
  canTellSpend?(): boolean;
  /** What the task runs on. The ledger only carries the watcher to those who ask. */
  readonly runsOn?: string;
}

/** One piece of asynchronous work. A probe opens it and ends it. `TaskView` says what its members mean. */
export class Task implements TaskView {
  /** Its place in its request's list of open tasks, or -1. */
  index = -1;
  signal: SignalUse = 'unknown';
  /** For an outbound call: the path, which is matched against `POSTCANCEL_KEEP` and never reported. */
  path: string | undefined;
  operation: string | undefined;
  /** For a call: what it does to the world outside. Its probe says so before the call is sent. */
  statedEffect: Effect | LazyEffect = 'unknown';
  origin: Origin | undefined;
  hint: Hint | undefined;
  watcher: TaskWatcher | undefined;
  /** For the ledger alone. */
  life: TaskLife | undefined;
  ending: Ending | undefined;
  endedAt: number | undefined;
  /** When a timer fires, or until when an unproven task's answer is waited for. */
  dueAt: number | undefined;
  /** It runs inside `keep()` or a cleanup hook. */
  keptByScope = false;
  continues: Task | undefined;
  slots: unknown[] | undefined;

  constructor(
    readonly request: RequestRecord,
    public kind: TaskKind,
    public target: string,
    public mode: TaskMode,
    readonly startedAt: number,
    /** The spawn that it runs in, or the remote job that it is about. */
    public parent?: Task,
  ) {}

  get isOpen(): boolean {
    return this.index >= 0;
  }

  get isLate(): boolean {
    return this.life !== undefined;
  }

  get cancellation(): Cancellation {
    return this.request.cancellation!;
  }

  get requestEndedAt(): number {
    return this.life!.requestEndedAt;
  }

  get beganAfterCancel(): boolean {
    return this.startedAt > this.requestEndedAt;
  }

  get isKept(): boolean {
    return this.life?.isKept === true;
  }

  get isShared(): boolean {
    return this.life?.hasMade('share') === true;
  }

  get isOrphan(): boolean {
    return this.life?.wasCounted === true;
  }

  get isRepeat(): boolean {
    return this.life?.isRepeat === true;
  }

  get isNested(): boolean {
    return this.parent?.life !== undefined;
  }

  /** Its request has started nothing since that it could be waiting for. */
  get isLatest(): boolean {
    return this.request.latest === this;
  }

  get isHolding(): boolean {
    return this.mode === 'held' || this.mode === 'flowing';
  }

  get isConnecting(): boolean {
    return this.operation === 'connect';
  }

  get effect(): Effect {
    return typeof this.statedEffect === 'string' ? this.statedEffect : this.statedEffect.get();
  }

  get isWrite(): boolean {
    const { kind } = this;
    if (this.isHolding || (kind !== 'http' && kind !== 'db' && kind !== 'socket' && kind !== 'browser')) return false;
    return this.effect !== 'read';
  }

  get halted(): StopAction | undefined {
    return this.life?.halted;
  }

  get orphan(): Task | undefined {
    return this.isOrphan ? this : this.parent?.orphan;
  }

  get countedUntil(): number {
    return this.life!.accruedUntil;
  }

  get spend(): Spend | undefined {
    return this.life?.spend ?? (this.watcher?.canTellSpend?.() === false ? undefined : this.watcher?.spend?.(this));
  }

  get downstream(): Downstream | undefined {
    return this.life?.downstream;
  }

  /** Makes it the rest of an earlier task. */
  continue(earlier: Task): void {
    this.continues = earlier.continues?.isOrphan ? earlier.continues : earlier;
    // The chain stays one link long.
    if (!earlier.isOrphan && !earlier.isKept) earlier.continues = undefined;
  }

  /** Its call is over, so whatever was held to tell the effect by can go. */
  settleEffect(): void {
    if (typeof this.statedEffect !== 'string') this.statedEffect.settle();
  }

  poll(): void {
    this.tellWatcher('poll');
  }

  /** A watcher reads a library's objects, and so may throw. Its task is then forgotten, and the others go on. */
  tellWatcher(event: 'poll' | 'onCancel'): void {
    try {
      this.watcher?.[event]?.(this);
    } catch (error) {
      this.request.keptBy?.watcherFailed(error);
      this.discard();
    }
  }

  /** An interval has fired, or data has flowed. */
  tick(): void {
    this.request.tracker?.ticked?.(this);
  }

  /** It waits for somebody to take its output. No progress, no time: left so, it is held. */
  stall(at?: number): void {
    if (this.mode !== 'running' || !this.isOpen) return;
    const { tracker } = this.request;
    if (tracker?.stalled) tracker.stalled(this, at);
    else if (tracker) tracker.ended(this, 'finished', at);
    else this.mode = 'flowing';
  }

  /** A stalled task is at work again. */
  progress(): void {
    if (this.mode !== 'flowing' || !this.isOpen) return;
    const { tracker } = this.request;
    if (tracker) tracker.progressed?.(this);
    else this.mode = 'running';
  }

  childBurned(cpuMs: number): void {
    this.request.tracker?.childBurned?.(this, cpuMs);
  }

  end(ending: Ending): void {
    this.endAt(undefined, ending);
  }

  /** For an end that is noticed late. */
  endAt(at: number | undefined, ending: Ending): void {
    const { tracker } = this.request;
    if (tracker) return tracker.ended(this, ending, at);
    this.request.wake(this);
    this.watcher = undefined;
  }

  /** Forgets a task that proved not to be work, such as a cleared timer or an unref'd child process. */
  discard(): void {
    const { tracker } = this.request;
    if (tracker) tracker.discarded(this);
    else this.request.remove(this);
    // A watcher holds the host's objects. That of an orphan may still have its tokens to tell.
    if (!this.isOpen && !this.ending) this.watcher = undefined;
  }

  /** Ends the task unless `resume` follows at once, so that a redirect, or a query after its pool wait, counts once. */
  pause(): void {
    const { tracker } = this.request;
    if (tracker) tracker.paused(this);
    else this.request.wake(this);
  }

  /** Takes a paused task up again. False if it is too late for that. */
  resume(): boolean {
    if (this.isOpen && this.life) this.life.pausedAt = undefined;
    return this.isOpen || (this.request.state === 'open' && this.request.add(this));
  }

  /** Something came that may be an unproven task's answer. It was, if the cancelled request now moves on. */
  answered(): void {
    this.request.tracker?.answered?.(this);
  }

  /** An unproven task is work after all. */
  prove(): void {
    if (this.mode !== 'unproven') return;
    this.mode = 'running';
    if (this.isOpen) this.request.tracker?.proved?.(this);
  }

  /** It has been told to stop, in a way that takes a while, as a query or a child process is. */
  tell(): void {
    if (this.isOpen) this.request.tracker?.told?.(this);
  }

  /** Stop mode acts on it. One that is stopped ends when its probe says so, and one that is refused never ran. */
  halt(how: StopAction, endsLater = false): void {
    this.life!.haltCountsAtEnd = endsLater;
    this.request.tracker!.halt!(this, how);
  }

  /** Another request has been seen to need it. */
  share(how?: Sharing): void {
    const { tracker } = this.request;
    if (tracker?.share) tracker.share(this, how);
    else this.discard();
  }
}
