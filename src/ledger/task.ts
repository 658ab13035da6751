import type { RequestRecord } from './request';
import type { Ending, SignalUse, Spend, TaskKind, TaskMode, TaskWatcher } from './types';
import type { Observed, TaskView } from './views';

/** Where a call was made, as far as it is known. The ledger only carries it. */
export interface Origin {
  /** `file:line:column` in the user's code, or null. */
  readonly site: string | null;
  /** Whether the call itself stands in a dependency. */
  readonly inLibrary: boolean;
}

/** The bookkeeping of a task whose request was cancelled. Tasks of healthy requests have none. */
export class TaskAccount {
  kept = false;
  suspected = false;
  orphan = false;
  /** It goes on with a piece of work that has already been counted as an orphan. */
  repeat = false;
  /** It ran past the watch limit and still has not ended. */
  overdue = false;
  pausedAt: number | undefined;
  lastWorkAt: number | undefined;
  spend: Spend | undefined;

  constructor(public accruedUntil: number) {}
}

/** One piece of asynchronous work. A probe opens it and ends it. */
export class Task implements TaskView {
  /** Its place in its request's list of open tasks, or -1. */
  index = -1;
  signal: SignalUse = 'unknown';
  /** For an outbound call: the path, which is matched against `POSTCANCEL_KEEP` and never reported. */
  path: string | undefined;
  /** An HTTP method or a database command. */
  operation: string | undefined;
  origin: Origin | undefined;
  watcher: TaskWatcher | undefined;
  /** For the ledger alone. */
  account: TaskAccount | undefined;
  ending: Ending | undefined;
  endedAt: number | undefined;
  /** For a waiting timer. */
  dueAt: number | undefined;
  /** It runs inside `keep()` or a cleanup hook. */
  keptByScope = false;

  constructor(
    readonly request: RequestRecord,
    public kind: TaskKind,
    public target: string,
    readonly mode: TaskMode,
    readonly startedAt: number,
    /** The spawn that it runs in. */
    readonly parent?: Task,
  ) {}

  get isOpen(): boolean {
    return this.index >= 0;
  }

  /** Its request has been cancelled, and the ledger has taken the task on. */
  get isCancelled(): boolean {
    return this.account !== undefined;
  }

  get aftermath(): Observed {
    return this.request.books!;
  }

  get beganAfterCancel(): boolean {
    return this.startedAt > this.aftermath.cancelledAt;
  }

  get isKept(): boolean {
    return this.account?.kept === true;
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

  get orphan(): Task | undefined {
    return this.isOrphan ? this : this.parent?.orphan;
  }

  get countedUntil(): number {
    return this.account!.accruedUntil;
  }

  get spend(): Spend | undefined {
    return this.account?.spend ?? this.watcher?.spend?.(this);
  }

  /** An interval has fired. */
  tick(): void {
    this.request.books?.ticked(this);
  }

  end(ending: Ending): void {
    const aftermath = this.request.books;
    if (aftermath) aftermath.ended(this, ending);
    else this.request.remove(this);
  }

  /** Forgets a task that proved not to be work, such as a cleared timer or an unref'd child process. */
  discard(): void {
    if (this.account?.orphan) this.end('finished');
    else if (this.request.remove(this)) this.request.books?.reviewSoon();
  }

  /** Ends the task unless `resume` follows at once, so that a redirect, or a query after its pool wait, counts once. */
  pause(): void {
    const aftermath = this.request.books;
    if (aftermath) aftermath.paused(this);
    else this.request.remove(this);
  }

  /** Takes a paused task up again. False if it is too late for that. */
  resume(): boolean {
    if (this.isOpen && this.account) this.account.pausedAt = undefined;
    return this.isOpen || (this.request.state === 'open' && this.request.add(this));
  }
}
