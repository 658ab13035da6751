import { config } from '../../../config';
import type { Context } from '../../../context/context';
import type { Fuse } from '../../../diagnostics/fuse';
import type { Task } from '../../../ledger/task';
import type { TaskWatcher } from '../../../ledger/types';
import { now } from '../../../time/now';

/** A request whose handler gives no promise is waited for this many quiet periods, in case an answer comes. */
const QUIET_PERIODS_FOR_AN_ANSWER = 3;

/** What an ask needs to know of its socket. */
export interface Line {
  readonly late: Set<Ask>;
  /** It has answered a write before. */
  readonly answers: boolean;
  /** It also sends what nobody asked for. */
  readonly chatty: boolean;
  describe(task: Task): void;
}

/** One request's wait on one socket. */
export class Ask implements TaskWatcher {
  /** Nothing has been read since its last write. */
  unanswered = true;
  /** What stands for it once its task has ended, in case that was not the whole answer. */
  rest: Ask | undefined;
  /** When it was last written or read for. */
  at: number;

  constructor(
    readonly task: Task,
    readonly context: Context,
    private readonly line: Line,
    private readonly fuse: Fuse,
  ) {
    this.at = task.startedAt;
    task.watcher = this;
  }

  /** With callbacks there is no sign of whether the request waits. It does, unless it has shown that it is done. */
  get isTakenOnTrust(): boolean {
    const { handler, responseEnded, reacted } = this.task.aftermath;
    return this.unanswered && handler === 'unknown' && !responseEnded && !reacted && !this.line.chatty;
  }

  onCancel(): void {
    this.line.late.add(this);
    this.fuse.guard(() => this.line.describe(this.task))();
  }

  poll(task: Task): void {
    if (!task.isOpen || task.mode !== 'unproven') return;
    const aftermath = task.isLate ? task.request.aftermath : undefined;
    const isStuckOnIt = task.isLatest && (aftermath?.isStuckSince(this.at) ?? true);
    const onTrust = aftermath !== undefined && this.isTakenOnTrust;
    task.dueAt = onTrust ? Math.max(this.at, task.cutAt) + QUIET_PERIODS_FOR_AN_ANSWER * config.quietMs : undefined;
    if (!this.unanswered && !isStuckOnIt) this.drop();
    else if (aftermath && this.unanswered && isStuckOnIt && this.line.answers && now() > aftermath.graceEndsAt)
      task.prove();
  }

  drop(): void {
    this.line.late.delete(this);
    this.task.discard();
  }
}
