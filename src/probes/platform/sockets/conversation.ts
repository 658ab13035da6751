import type { Socket } from 'node:net';
import { Context, storage, watchedContext } from '../../../context/context';
import { type Fuse, isProbeOn } from '../../../diagnostics/fuse';
import type { RequestRecord } from '../../../ledger/request';
import type { Task } from '../../../ledger/task';
import { isPlainRead } from '../../../sql/reads';
import { isClosing } from '../../../sql/verbs';
import { newTask, openLocatedTask, openTask } from '../../../tasks/open';
import { noteIfWrite } from '../../../tasks/stopping';
import { tickingTask } from '../../../tasks/ticking';
import { noteOpenAcrossConnections, Transaction } from '../../../tasks/transactions';
import { now } from '../../../time/now';
import { Ask, type Line } from './ask';
import { type Question, SYSTEM_OF_PACKAGE } from './protocols';
import { Questions } from './questions';
import { noteUser } from './users';

const MAX_UNANSWERED = 1000;
/** The pieces of one answer come closer together than this. */
const UNASKED_AFTER_MS = 100;
/** Enough for a login, a driver's own set-up, and the first of its queue. */
const OPENING_WRITES = 8;

/**
 * What a socket's data callback runs in. It has the request of whoever opened the socket, so a write from in here is
 * not that request's: it is the driver going on with the call that was just answered, or with the next in its queue.
 */
export class ReadContext extends Context {
  constructor(
    base: Context | undefined,
    readonly conversation: Conversation,
    readonly answered: Ask | undefined,
  ) {
    super(base?.request, base?.mode, base?.task, base?.scope, base?.span);
  }

  override get runsFor(): RequestRecord | undefined {
    return this.answered?.context.request ?? this.request;
  }
}

/** Who is waiting for whom on one outbound socket. No payload is kept. */
export class Conversation implements Line {
  readonly late: Set<Ask> = new Set();
  answers = false;
  chatty = false;
  /** Where it was told to connect, if that was seen. */
  address: string | undefined;
  opener: RequestRecord | undefined;
  openedAt = Infinity;
  #unanswered: Ask[] = [];
  #lastWriter: Ask | undefined;
  #lastAnswered: Ask | undefined;
  readonly #questions = new Questions();
  readonly #transaction = new Transaction();
  #wroteSinceRead = false;
  #readAt = 0;
  #lastLiveUse = 0;

  constructor(
    private readonly socket: Socket,
    private readonly fuse: Fuse,
  ) {}

  wrote(chunk: unknown): void {
    const current = storage.getStore();
    const isFirst = this.#questions.writes === 0;
    const question = this.#questions.read(chunk);
    const previous = this.#lastWriter;
    this.#wroteSinceRead = true;
    this.#lastWriter = undefined;
    if (question === 'silent' || this.#questions.protocol?.probes?.every((probe) => !isProbeOn(probe))) return;
    // A server that greets first is answered from its data callback.
    const relayed = current instanceof ReadContext && !isFirst ? current : undefined;
    const context = relayed ? relayed.answered?.context : watchedContext();
    if (question) this.#transaction.sent(question.operation, question.sql, context?.request);
    if (question && context) noteOpenAcrossConnections(context.request!, question.opensTransaction);
    if (!context || this.#carriesKnownCall(context.request!)) return;
    if (!relayed && context.request!.state === 'open') this.#lastLiveUse = now();
    const interval = question ? undefined : tickingTask();
    // It keeps alive a connection that others have used since its request left.
    if (interval)
      return void (this.#lastLiveUse > interval.cutAt && this.opener === interval.request && interval.share());
    const isSure = !this.#mayDrainQueue(context.request!) && !relayed;
    if (previous?.unanswered && previous.task.isOpen && previous.task.request === context.request)
      this.#lastWriter = previous;
    else if (relayed?.conversation === this) this.#lastWriter = this.#goOn(relayed.answered!, question);
    else if (this.#lastAnswered?.task.request === context.request)
      this.#lastWriter = this.#goOn(this.#lastAnswered!, question);
    else this.#lastWriter = this.#open(context, isSure ? question : undefined);
    const task = question && this.#lastWriter?.task;
    if (task) this.#note(task, question);
    // The protocol may only now have shown itself.
    if (task?.isLate && !task.isOrphan) this.describe(task);
  }

  /** Gives the context for the data callback. */
  received(): ReadContext {
    const time = now();
    const asks = this.#unanswered;
    this.answers ||= this.#wroteSinceRead;
    this.chatty ||= !this.#wroteSinceRead && this.#readAt > 0 && time - this.#readAt > UNASKED_AFTER_MS;
    this.#wroteSinceRead = false;
    this.#readAt = time;
    this.#unanswered = [];
    const sole = asks.length === 1 && asks[0] === this.#lastWriter ? asks[0] : undefined;
    for (const ask of this.late) if (!ask.task.isOpen) this.late.delete(ask);
    const waiting = [...this.late];
    for (const ask of asks) this.#answer(ask, ask === sole, time);
    for (const { task } of waiting) task.answered();
    // Pipelined commands are answered in several reads.
    this.#lastAnswered = this.#questions.protocol?.dialogue
      ? asks.length === 0
        ? this.#lastAnswered
        : sole
      : undefined;
    this.#lastWriter = undefined;
    return new ReadContext(storage.getStore(), this, sole ?? this.#lastAnswered);
  }

  closed(byUs: boolean): void {
    for (const { task } of this.#unanswered) if (task.mode === 'running') task.end(byUs ? 'aborted' : 'failed');
    for (const ask of [...this.#unanswered, ...this.late]) ask.drop();
    this.#unanswered = [];
    this.#lastWriter = undefined;
    this.#transaction.disown();
  }

  describe(task: Task): void {
    const system = this.#questions.protocol?.system ?? SYSTEM_OF_PACKAGE.get(task.origin?.package ?? '');
    const { _host: host, remoteAddress, remotePort } = this.socket as Socket & { _host?: string | null };
    task.kind = system ? 'db' : 'socket';
    task.target = system ?? this.address ?? (remotePort ? `${host ?? remoteAddress}:${remotePort}` : 'unix socket');
  }

  /** nock and msw pass a call of the HTTP client on through a socket of their own. */
  #carriesKnownCall({ tasks }: RequestRecord): boolean {
    const { address } = this;
    if (!address || this.#questions.protocol?.system || !tasks) return false;
    return tasks.some(
      ({ kind, target }) => (kind === 'http' || kind === 'llm') && target === address.replace(/:(80|443)$/, ''),
    );
  }

  /** A pool opens a connection in one request's context, and then sends on it whatever its queue holds. */
  #mayDrainQueue(request: RequestRecord): boolean {
    const { protocol, writes } = this.#questions;
    if (!protocol?.system) return false;
    const usedByAnotherAt = noteUser(protocol, request, now());
    return request === this.opener && writes <= OPENING_WRITES && usedByAnotherAt > this.openedAt;
  }

  #note(task: Task, { operation, sql, reads }: Question): void {
    if (task.operation && !task.isConnecting) return;
    task.operation = operation;
    task.reads = !this.#transaction.isOpen && (reads ?? isPlainRead(sql));
    noteIfWrite(task);
  }

  #open(context: Context, question: Question | undefined, earlier?: Task): Ask | undefined {
    if (this.#unanswered.length >= MAX_UNANSWERED) return undefined;
    const task = newTask(
      context,
      this.#questions.protocol?.system ? 'db' : 'socket',
      '',
      question ? 'running' : 'unproven',
    );
    const ask = new Ask(task, context, this, this.fuse);
    const { latest } = task.request;
    if (question) this.#note(task, question);
    if (earlier)
      Object.assign(task, { origin: earlier.origin, operation: earlier.operation, reads: earlier.reads }).continue(
        earlier,
      );
    else if (latest?.kind === 'db' && isClosing(task.operation)) task.continue(latest.continues ?? latest);
    if (!(earlier ? openLocatedTask(task) : openTask(task))) return undefined;
    this.#unanswered.push(ask);
    return ask;
  }

  /** The driver has written again on getting an answer. Only in a dialogue is that surely for the same call. */
  #goOn(answered: Ask, question: Question | undefined): Ask | undefined {
    const { task } = answered;
    const sameCall =
      this.#questions.protocol?.dialogue && (question?.operation !== 'MAIL' || task.operation === 'EHLO');
    let ask = [answered, answered.rest].find((one) => one?.task.isOpen);
    if (ask && !ask.unanswered) this.#unanswered.push(ask);
    ask ??= this.#open(answered.context, undefined, task);
    if (!ask) return undefined;
    Object.assign(ask, { unanswered: true, at: now() });
    if (sameCall) ask.task.prove();
    if (sameCall && question) ask.task.operation = question.operation;
    return ask;
  }

  #answer(ask: Ask, isSole: boolean, time: number): void {
    const { task } = ask;
    if (!task.isOpen) return;
    if (task.request.aftermath && isSole && ask.isTakenOnTrust) task.prove();
    ask.unanswered = false;
    ask.at = time;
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
    const rest = task.request.aftermath?.handler === 'pending' ? this.#open(ask.context, undefined, task) : undefined;
    if (rest) (ask.rest = this.#unanswered.pop()!).unanswered = false;
  }
}
