import type { Socket } from 'node:net';
import { isProbeDisabled } from '../../../../base/diagnostics/breaker';
import { now } from '../../../../base/time/now';
import type { RequestRecord, Task } from '../../../../ledger/task';
import { UNASKED_AFTER_MS } from '../../../../ledger/thresholds';
import { Context, storage, watchedContext } from '../../../../runtime/context/context';
import { activity, callLog } from '../../../ports';
import { isPlainRead } from '../../../sql/reads';
import { isClosing } from '../../../sql/verbs';
import { noteSent } from '../../../tasks/effects';
import { newTask, openLocatedTask, openTask } from '../../../tasks/open';
import { tickingTask } from '../../../tasks/ticking';
import { countOpen, Transaction } from '../../../tasks/transactions';
import { callerContext } from '../../../tasks/unowned';
import { PendingReply, type SocketFacts } from './pending-reply';
import { SYSTEM_OF_PACKAGE, type WireRequest } from './protocols';
import { WireReader } from './reader';
import { noteUser } from './users';

const MAX_UNANSWERED = 1000;
/** Enough for a login, a driver's own set-up, and the first of its queue. */
const OPENING_WRITES = 8;

/**
 * What a socket's data callback runs in. It has the request of whoever opened the socket, so a write from in here is
 * not that request's: it is the driver going on with the call that was just answered, or with the next in its queue.
 */
export class ReadContext extends Context {
  constructor(
    base: Context | undefined,
    readonly socket: SocketTracker,
    readonly answered: PendingReply | undefined,
  ) {
    super(base?.request, base?.mode, base?.task, base?.scope, base?.span);
  }

  override get runsFor(): RequestRecord | undefined {
    return this.answered?.context.request ?? this.request;
  }
}

/** Who is waiting for whom on one outbound socket. No payload is kept. */
export class SocketTracker implements SocketFacts {
  readonly late: Set<PendingReply> = new Set();
  answers = false;
  chatty = false;
  /** Where it was told to connect, if that was seen. */
  address: string | undefined;
  opener: RequestRecord | undefined;
  openedAt = Infinity;
  #unanswered: PendingReply[] = [];
  #lastWriter: PendingReply | undefined;
  #lastAnswered: PendingReply | undefined;
  readonly #reader = new WireReader();
  readonly #transaction = new Transaction();
  #unowned: Task | undefined;
  #wroteSinceRead = false;
  #readAt = 0;
  #lastLiveUse = 0;

  constructor(private readonly socket: Socket) {}

  wrote(chunk: unknown): void {
    const current = storage.getStore();
    const isFirst = this.#reader.writes === 0;
    const sent = this.#reader.read(chunk);
    const previous = this.#lastWriter;
    this.#wroteSinceRead = true;
    this.#lastWriter = undefined;
    if (sent === 'silent' || this.#reader.protocol?.probes?.every((probe) => isProbeDisabled(probe))) return;
    // A server that greets first is answered from its data callback.
    const relayed = current instanceof ReadContext && !isFirst ? current : undefined;
    const context = relayed ? relayed.answered?.context : watchedContext();
    if (sent) this.#transaction.sent(sent.operation, sent.sql, context?.request);
    if (sent?.opensTransaction !== undefined && context)
      countOpen(context.request!, 'mongoTransactions', sent.opensTransaction ? 1 : -1);
    // What is written in an unknown protocol may be a part of an upload.
    if (!sent && context && !this.#carriesKnownCall(context.request!)) activity?.writeBegan(context.request!);
    if (sent && !context && !relayed) this.#openUnowned(sent);
    if (!context || this.#carriesKnownCall(context.request!)) return;
    if (!relayed && context.request!.state === 'open') this.#lastLiveUse = now();
    const interval = sent ? undefined : tickingTask();
    // This interval is the keep-alive of a socket that other requests now use, and so is shared.
    if (interval)
      return void (this.#lastLiveUse > interval.requestEndedAt && this.opener === interval.request && interval.share());
    const isSure = !this.#mayDrainQueue(context.request!) && !relayed;
    if (previous?.unanswered && previous.task.isOpen && previous.task.request === context.request)
      this.#lastWriter = previous;
    else if (relayed?.socket === this) this.#lastWriter = this.#goOn(relayed.answered!, sent);
    else if (this.#lastAnswered?.task.request === context.request)
      this.#lastWriter = this.#goOn(this.#lastAnswered!, sent);
    else this.#lastWriter = this.#open(context, isSure ? sent : undefined);
    const task = sent && this.#lastWriter?.task;
    if (task) this.#note(task, sent);
    // The protocol may only now have shown itself.
    if (task?.isLate && !task.isOrphan) this.describe(task);
  }

  /** Gives the context for the data callback. */
  received(): ReadContext {
    const time = now();
    const replies = this.#unanswered;
    this.#endUnowned();
    this.answers ||= this.#wroteSinceRead;
    this.chatty ||= !this.#wroteSinceRead && this.#readAt > 0 && time - this.#readAt > UNASKED_AFTER_MS;
    this.#wroteSinceRead = false;
    this.#readAt = time;
    this.#unanswered = [];
    const sole = replies.length === 1 && replies[0] === this.#lastWriter ? replies[0] : undefined;
    for (const reply of this.late) if (!reply.task.isOpen) this.late.delete(reply);
    const waiting = [...this.late];
    for (const reply of replies) this.#answer(reply, reply === sole, time);
    for (const { task } of waiting) task.answered();
    // Pipelined commands are answered in several reads.
    this.#lastAnswered = this.#reader.protocol?.dialogue
      ? replies.length === 0
        ? this.#lastAnswered
        : sole
      : undefined;
    this.#lastWriter = undefined;
    return new ReadContext(storage.getStore(), this, sole ?? this.#lastAnswered);
  }

  closed(byUs: boolean): void {
    for (const { task } of this.#unanswered) if (task.mode === 'running') task.end(byUs ? 'aborted' : 'failed');
    for (const reply of [...this.#unanswered, ...this.late]) reply.drop();
    this.#unanswered = [];
    this.#lastWriter = undefined;
    this.#transaction.disown();
    this.#endUnowned();
  }

  describe(task: Task): void {
    const system = this.#reader.protocol?.system ?? SYSTEM_OF_PACKAGE.get(task.origin?.package ?? '');
    const { _host: host, remoteAddress, remotePort } = this.socket as Socket & { _host?: string | null };
    task.kind = system ? 'db' : 'socket';
    task.target = system ?? this.address ?? (remotePort ? `${host ?? remoteAddress}:${remotePort}` : 'unix socket');
  }

  /** The task lasts until the next read. The probe of node-redis writes outside every request, and counts its own commands. */
  #openUnowned({ operation, reads = operation === 'SELECT' }: WireRequest): void {
    const system = this.#reader.protocol?.system;
    const context = system && system !== 'redis' && operation !== 'connect' && !this.#unowned && callerContext();
    const statedEffect = reads ? 'read' : 'unknown';
    if (context) this.#unowned = openTask(Object.assign(newTask(context, 'db', system), { operation, statedEffect }));
  }

  #endUnowned(): void {
    this.#unowned?.end('finished');
    this.#unowned = undefined;
  }

  /** nock and msw pass a call of the HTTP client on through a socket of their own. */
  #carriesKnownCall({ tasks }: RequestRecord): boolean {
    const { address } = this;
    if (!address || this.#reader.protocol?.system || !tasks) return false;
    return tasks.some(
      ({ kind, target }) => (kind === 'http' || kind === 'llm') && target === address.replace(/:(80|443)$/, ''),
    );
  }

  /** A pool opens a connection in one request's context, and then sends on it whatever its queue holds. */
  #mayDrainQueue(request: RequestRecord): boolean {
    const { protocol, writes } = this.#reader;
    if (!protocol?.system) return false;
    const usedByAnotherAt = noteUser(protocol, request, now());
    return request === this.opener && writes <= OPENING_WRITES && usedByAnotherAt > this.openedAt;
  }

  #note(task: Task, { operation, sql, reads }: WireRequest): void {
    if (task.operation && !task.isConnecting) return;
    task.operation = operation;
    callLog?.sawStatement(task, sql);
    task.statedEffect = !this.#transaction.isOpen && (reads ?? isPlainRead(sql)) ? 'read' : 'write';
    if (task.isOpen) noteSent(task);
  }

  #open(context: Context, sent: WireRequest | undefined, earlier?: Task): PendingReply | undefined {
    if (this.#unanswered.length >= MAX_UNANSWERED) return undefined;
    const task = newTask(context, this.#reader.protocol?.system ? 'db' : 'socket', '', sent ? 'running' : 'unproven');
    const reply = new PendingReply(task, context, this);
    const { latest } = task.request;
    if (sent) this.#note(task, sent);
    if (earlier) {
      const { origin, operation, statedEffect } = earlier;
      Object.assign(task, { origin, operation, statedEffect }).continue(earlier);
    } else if (latest?.kind === 'db' && isClosing(task.operation)) task.continue(latest.continues ?? latest);
    if (!(earlier ? openLocatedTask(task) : openTask(task))) return undefined;
    this.#unanswered.push(reply);
    return reply;
  }

  /** The driver has written again on getting an answer. Only in a dialogue is that surely for the same call. */
  #goOn(answered: PendingReply, sent: WireRequest | undefined): PendingReply | undefined {
    const { task } = answered;
    const sameCall = this.#reader.protocol?.dialogue && (sent?.operation !== 'MAIL' || task.operation === 'EHLO');
    let reply = [answered, answered.continuation].find((one) => one?.task.isOpen);
    if (reply && !reply.unanswered) this.#unanswered.push(reply);
    reply ??= this.#open(answered.context, undefined, task);
    if (!reply) return undefined;
    Object.assign(reply, { unanswered: true, at: now() });
    if (sameCall) reply.task.prove();
    if (sameCall && sent) reply.task.operation = sent.operation;
    return reply;
  }

  #answer(reply: PendingReply, isSole: boolean, time: number): void {
    const { task } = reply;
    if (!task.isOpen) return;
    if (task.request.cancellation && isSole && reply.isTakenOnTrust) task.prove();
    reply.unanswered = false;
    reply.at = time;
    // This may be the first of many pieces, a heartbeat, or another's answer. So the request may still be waiting.
    if (!task.isLate) {
      task.mode = 'unproven';
      return task.request.wakeFrom(task, time);
    }
    if (task.mode !== 'running') return;
    const { origin } = task;
    task.end('finished');
    // The ledger lets go of it, but a handshake's line is also that of the query that follows.
    if (origin?.site) task.origin = origin;
    const rest =
      task.request.cancellation?.handler === 'pending' ? this.#open(reply.context, undefined, task) : undefined;
    if (rest) (reply.continuation = this.#unanswered.pop()!).unanswered = false;
  }
}
