import type { Downstream, Sharing, Spend, WholeBill } from './types';
import type { CancellationView, RequestView, TaskView } from './views';

/** All that the ledger tells. By default its subjects are read-only views. */
export interface LedgerEvents<Request = RequestView, Task = TaskView, Cancellation = CancellationView> {
  /** A request that `postcancel check` has caused has begun. */
  checked(request: Request): void;
  completed(request: Request): void;
  cancelled(request: Request): void;
  /** A task has ended in time, and is about to hand control back to its open request's code. */
  resumed(task: Task): void;
  /** A task was still open after the grace period. It may yet prove harmless. */
  suspected(task: Task): void;
  orphaned(task: Task): void;
  orphanEnded(task: Task): void;
  /** An orphan has worked for `ms` more. */
  wasted(task: Task, ms: number): void;
  /** A task that was running at the cancel ended `ms` after it. */
  stopped(task: Task, ms: number): void;
  /** A task is about to hand control back to the cancelled request's code. */
  woke(task: Task): void;
  kept(cancellation: Pick<CancellationView, 'request'>, ms: number): void;
  burned(cancellation: Cancellation, cpuMs: number): void;
  /** An orphan's own processes have used this much more CPU. */
  childBurned(task: Task, cpuMs: number): void;
  /** A long orphan has spent at least this much so far. */
  spending(task: Task, spend: Spend): void;
  /** All that a task has spent after the cancel, including what `spending` has told. */
  spent(task: Task, spend: Spend): void;
  /** A followed call has ended, and this is what it caused in other services. */
  followed(task: Task, downstream: Downstream): void;
  /** An LLM call of any request, or of none, is over. */
  billed(task: Task, bill: WholeBill): void;
  /** Something idle has not been given back. It comes again, as a repeat, if it works for a while in between. */
  held(task: Task, isFirst: boolean): void;
  letGo(task: Task): void;
  /** A handler has been collected before it returned. The task stands for it, and is about to be opened. */
  stuck(task: Task): void;
  /** A task has been found to serve other requests. */
  foundShared(task: Task, how: Sharing): void;
  shared(task: Task, ms: number): void;
  /** A task of a completed request has worked for `ms` more. */
  background(task: Task, ms: number): void;
  backgroundBegan(task: Task): void;
  backgroundSpent(task: Task, spend: Spend): void;
  /** A call has begun outside every request, or has run for `ms` more. */
  unownedBegan(task: Task): void;
  unowned(task: Task, ms: number): void;
  halted(task: Task): void;
  wroteFile(cancellation: Cancellation, operation: string): void;
  reviewed(cancellation: Cancellation): void;
  closed(cancellation: Cancellation): void;
  /** More orphans have come and gone since the record closed. */
  closedAgain(cancellation: Cancellation): void;
  watcherFailed(error: unknown): void;
  dropped(what: 'requests' | 'tasks' | 'held' | 'background'): void;
}
