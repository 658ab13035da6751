import { config } from '../../../../base/config';
import { now } from '../../../../base/time/now';
import type { Task, TaskWatcher } from '../../../../ledger/task';
import { QUIET_PERIODS_FOR_AN_ANSWER } from '../../../../ledger/thresholds';
import type { Context } from '../../../../runtime/context/context';

/** What a pending reply needs to know of its socket. */
export interface SocketFacts {
  readonly late: Set<PendingReply>;
  /** The socket has answered a write before. */
  readonly answers: boolean;
  /** The socket also sends what nobody asked for. */
  readonly chatty: boolean;
  describe(task: Task): void;
}

/** One request's wait on one socket. */
export class PendingReply implements TaskWatcher {
  /** Nothing has been read since its last write. */
  unanswered = true;
  /** The wait for more chunks of this reply, once its own task has ended. */
  continuation: PendingReply | undefined;
  /** When it was last written or read for. */
  at: number;

  constructor(
    readonly task: Task,
    readonly context: Context,
    private readonly line: SocketFacts,
  ) {
    this.at = task.startedAt;
    task.watcher = this;
  }

  /** With callbacks there is no sign of whether the request waits. It does, unless it has shown that it is done. */
  get isTakenOnTrust(): boolean {
    const { handler, responseEnded, reacted } = this.task.cancellation;
    return this.unanswered && handler === 'unknown' && !responseEnded && !reacted && !this.line.chatty;
  }

  onCancel(): void {
    this.line.late.add(this);
    this.line.describe(this.task);
  }

  poll(task: Task): void {
    if (!task.isOpen || task.mode !== 'unproven') return;
    const cancellation = task.isLate ? task.request.cancellation : undefined;
    const isStuckOnIt = task.isLatest && (cancellation?.isStuckSince(this.at) ?? true);
    const onTrust = cancellation !== undefined && this.isTakenOnTrust;
    task.dueAt = onTrust
      ? Math.max(this.at, task.requestEndedAt) + QUIET_PERIODS_FOR_AN_ANSWER * config.quietMs
      : undefined;
    if (!this.unanswered && !isStuckOnIt) this.drop();
    else if (cancellation && this.unanswered && isStuckOnIt && this.line.answers && now() > cancellation.graceEndsAt)
      task.prove();
  }

  drop(): void {
    this.line.late.delete(this);
    this.task.discard();
  }
}
