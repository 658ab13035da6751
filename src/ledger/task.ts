import type { TaskAccount } from './account';
import type { RequestRecord } from './request';
import type { Doubt, Ending, Halt, SignalUse, Spend, TaskKind, TaskMode, TaskWatcher } from './types';
import type { Observed, TaskView } from './views';

/** Where a call was made, as far as it is known. The ledger only carries it. */
export interface Origin {
  /** `file:line:column` in the user's code, or null. */
  readonly site: string | null;
  /** Whether the call itself stands in a dependency. */
  readonly inLibrary: boolean;
  /** `package@version/file:line` of the dependency that made the call, or null. */
  readonly librarySite: string | null;
  /** The dependency in which the call itself stands, be it only a generic client. */
  readonly package: string | null;
  /** A source map is being read, and until then the rest is empty. */
  readonly isPending?: boolean;
}

/** One piece of asynchronous work. A probe opens it and ends it. */
export class Task implements TaskView {
  /** Its place in its request's list of open tasks, or -1. */
  index = -1;
  signal: SignalUse = 'unknown';
  /** For an outbound call: the path, which is matched against `POSTCANCEL_KEEP` and never reported. */
  path: string | undefined;
  /** An HTTP method, a database command, or for a timer whether a promise sleeps on it. */
  operation: string | undefined;
  /** For a call: whether it only reads. A function puts the question off, and gives undefined while it cannot tell. */
  reads: boolean | (() => boolean | undefined) = false;
  origin: Origin | undefined;
  watcher: TaskWatcher | undefined;
  /** For the ledger alone. */
  account: TaskAccount | undefined;
  ending: Ending | undefined;
  endedAt: number | undefined;
  /** When a timer fires, or until when an unproven task's answer is waited for. */
  dueAt: number | undefined;
  /** It runs inside `keep()` or a cleanup hook. */
  keptByScope = false;
  /** An earlier task that this one is the rest of, as a COMMIT is of the statement before it. */
  continues: Task | undefined;

  constructor(
    readonly request: RequestRecord,
    public kind: TaskKind,
    public target: string,
    public mode: TaskMode,
    readonly startedAt: number,
    /** The spawn that it runs in. */
    readonly parent?: Task,
  ) {}

  get isOpen(): boolean {
    return this.index >= 0;
  }

  /** It has outlived its request, and the ledger has taken it on. */
  get isLate(): boolean {
    return this.account !== undefined;
  }

  get aftermath(): Observed {
    return this.request.books!;
  }

  get cutAt(): number {
    return this.account!.cutAt;
  }

  get beganAfterCancel(): boolean {
    return this.startedAt > this.cutAt;
  }

  get isKept(): boolean {
    return this.account?.kept === true;
  }

  /** It is kept because it serves other requests. */
  get isShared(): boolean {
    return this.account?.shared === true;
  }

  get isOrphan(): boolean {
    return this.account?.orphan === true;
  }

  get isRepeat(): boolean {
    return this.account?.repeat === true;
  }

  get isNested(): boolean {
    return this.parent?.account !== undefined;
  }

  /** Its request has started nothing since that it could be waiting for. */
  get isLatest(): boolean {
    return this.request.latest === this;
  }

  get isHolding(): boolean {
    return this.mode === 'held' || this.mode === 'flowing';
  }

  /** It opens a connection, or waits for one from a pool. */
  get isConnecting(): boolean {
    return this.operation === 'connect';
  }

  get isWrite(): boolean {
    const { kind } = this;
    if (this.isHolding || (kind !== 'http' && kind !== 'db' && kind !== 'socket')) return false;
    if (typeof this.reads === 'function') this.reads = this.reads() ?? this.reads;
    return this.reads !== true;
  }

  get halted(): Halt | undefined {
    return this.account?.halted;
  }

  get canBeStopped(): boolean {
    return this.watcher?.stop !== undefined;
  }

  get doubt(): Doubt | undefined {
    return this.watcher?.doubt?.(this);
  }

  get orphan(): Task | undefined {
    return this.isOrphan ? this : this.parent?.orphan;
  }

  get countedUntil(): number {
    return this.account!.accruedUntil;
  }

  get spend(): Spend | undefined {
    return this.account?.spend ?? (this.watcher?.canTellSpend?.() === false ? undefined : this.watcher?.spend?.(this));
  }

  /** Makes it the rest of an earlier task. */
  continue(earlier: Task): void {
    this.continues = earlier.continues?.isOrphan ? earlier.continues : earlier;
    // The chain stays one link long.
    if (!earlier.isOrphan && !earlier.isKept) earlier.continues = undefined;
  }

  /** An interval has fired, or data has flowed. */
  tick(): void {
    this.request.books?.ticked(this);
  }

  end(ending: Ending): void {
    this.endAt(undefined, ending);
  }

  /** For an end that is noticed late. */
  endAt(at: number | undefined, ending: Ending): void {
    const books = this.request.books ?? this.request.background;
    if (books) books.ended(this, ending, at);
    else this.request.wake(this);
  }

  /** Forgets a task that proved not to be work, such as a cleared timer or an unref'd child process. */
  discard(): void {
    const { books, background } = this.request;
    if (books) books.discarded(this);
    else if (background) background.discarded(this);
    else this.request.remove(this);
  }

  /** Ends the task unless `resume` follows at once, so that a redirect, or a query after its pool wait, counts once. */
  pause(): void {
    const books = this.request.books ?? this.request.background;
    if (books) books.paused(this);
    else this.request.wake(this);
  }

  /** Something came that may be an unproven task's answer. It was, if the cancelled request now moves on. */
  answered(): void {
    this.request.books?.sawAnswer(this);
  }

  /** Takes a paused task up again. False if it is too late for that. */
  resume(): boolean {
    if (this.isOpen && this.account) this.account.pausedAt = undefined;
    return this.isOpen || (this.request.state === 'open' && this.request.add(this));
  }

  /** An unproven task is work after all. */
  prove(): void {
    if (this.mode !== 'unproven') return;
    this.mode = 'running';
    if (this.isOpen) this.request.books?.proved(this);
  }

  /** Stop mode acts on it. One that is stopped ends when its probe says so, and one that is refused never ran. */
  halt(how: Halt): void {
    this.request.books!.halt(this, how);
  }

  /** Another request has been seen to need it. */
  share(): void {
    if (this.request.books) this.request.books.share(this, 'seen');
    else this.discard();
  }
}
