import type { RequestRecord } from './request';
import type { Ending, SignalUse, Spend, TaskKind, TaskMode, TaskWatcher } from './types';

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
export class Task {
  /** Its place in its request's list of open tasks, or -1. */
  index = -1;
  signal: SignalUse = 'unknown';
  /** For an outbound call: the path, which is matched against `POSTCANCEL_KEEP` and never reported. */
  path: string | undefined;
  /** An HTTP method or a database command. */
  operation: string | undefined;
  origin: Origin | undefined;
  watcher: TaskWatcher | undefined;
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

  end(ending: Ending): void {
    const { aftermath } = this.request;
    if (aftermath) aftermath.ended(this, ending);
    else this.request.remove(this);
  }

  /** Forgets a task that proved not to be work, such as a cleared timer or an unref'd child process. */
  discard(): void {
    if (this.account?.orphan) this.end('finished');
    else if (this.request.remove(this)) this.request.aftermath?.reviewSoon();
  }

  /** Ends the task unless `resume` follows at once, so that a redirect, or a query after its pool wait, counts once. */
  pause(): void {
    const { aftermath } = this.request;
    if (aftermath) aftermath.paused(this);
    else this.request.remove(this);
  }

  /** Takes a paused task up again. False if it is too late for that. */
  resume(): boolean {
    if (this.isOpen && this.account) this.account.pausedAt = undefined;
    return this.isOpen || (this.request.state === 'open' && this.request.add(this));
  }
}
