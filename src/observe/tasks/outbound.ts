import { now } from '../../base/time/now';
import type { Task, TaskWatcher } from '../../ledger/task';
import { READ_AHEAD_BYTES } from '../../ledger/thresholds';
import type { Downstream, Ending, Origin, SignalUse, Spend } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { accountOf, type Followed, followedOf } from '../chain/ports';
import type { HttpHandle } from '../handles';
import { noteUnreadCall } from '../llm/bills';
import type { JobApi } from '../llm/job-apis';
import type { Meter } from '../llm/meter';
import { beginMetering, meterUnowned, namesModel } from '../llm/metering';
import type { Header } from '../llm/recognise';
import { activity, callLog, gate } from '../ports';
import { JudgedEffect, type Verdict } from './effects';
import { jobApiOf, JobCall } from './job-calls';
import { newTask, openLocatedTask, openTask } from './open';
import { Overheard } from './overheard';
import { isMutationByGet, PostBody } from './post-body';
import type { Reply } from './reply';
import { watchWhoMoves } from './sharing';
import { isTelemetry } from './telemetry';
import { undoesEarlierWrite } from './undoing';
import { isUnowned } from './unowned';

const READ_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);

export interface CallDetails {
  method: string;
  /** With its port, unless that is the default. */
  host: string;
  path: string;
  signal: SignalUse;
  /** Looked at after a cancel: undici reports an abort only once it has a connection. */
  abortSignal?: AbortSignal | undefined;
  header: Header;
  /** Given by a probe that has already decided on a stack trace, at a place nearer to the host's code. */
  located?: { origin: Origin | undefined } | undefined;
}

/** One outbound HTTP call, through whichever client. It lasts until its response's body ends. */
export class Outbound implements TaskWatcher, HttpHandle {
  readonly runsOn = 'http';
  transport: HttpHandle['transport'];
  userAgent: string | undefined;
  isSent = false;
  #reply: Reply | undefined;
  /** For a late call that did not look like a model's. Null once it is known that there will be none. */
  #overheard: Overheard | null | undefined;
  #signal: AbortSignal | undefined;
  #respondedAt = 0;
  /** The call is unowned, and is an LLM's if its body names a model. */
  #mayBeModels = false;
  #jobApi: JobApi | undefined;
  #jobCall: JobCall | undefined;
  /** The call's socket, from when its body stops being read. */
  #unread: Task | undefined;

  private constructor(
    readonly task: Task,
    readonly context: Context,
    /** Only for a call that looks like an LLM's. */
    readonly meter: Meter | undefined,
    private readonly path: string,
    /** Only for a POST. */
    private post: PostBody | undefined,
  ) {}

  static open(context: Context, details: CallDetails): Outbound | undefined {
    const { method, host, path } = details;
    if (isTelemetry(path)) return undefined;
    const task = newTask(context, 'http', host);
    task.path = path;
    task.operation = method;
    // What a call that is made outside any request writes is of no concern.
    const hasBody = method === 'POST' && !isUnowned(task.request);
    const unowned = method === 'POST' && !hasBody ? meterUnowned(task, path, details.header) : undefined;
    task.signal = details.signal;
    task.origin = details.located?.origin;
    const bare = path.includes('?') ? path.slice(0, path.indexOf('?')) : path;
    const jobApi = hasBody ? jobApiOf(bare, host, details.header) : undefined;
    const jobCall = jobApi ? undefined : JobCall.about(method, bare, context, task);
    if (!READ_METHODS.has(method) && !isUnowned(task.request) && undoesEarlierWrite(task, bare))
      task.keptByScope = true;
    const meter = hasBody ? beginMetering(task, path, details.header, jobApi) : (unowned ?? jobCall?.meter);
    const call = new Outbound(task, context, meter, bare, hasBody ? new PostBody(host, path) : undefined);
    if (hasBody) task.statedEffect = new JudgedEffect(task, call.#judge.bind(call));
    else if (READ_METHODS.has(method)) task.statedEffect = isMutationByGet(path) ? 'write' : 'read';
    if (meter && gate) call.userAgent = details.header('user-agent');
    call.#mayBeModels = unowned !== undefined && task.kind !== 'llm';
    call.#signal = details.abortSignal;
    call.#jobApi = jobApi;
    call.#jobCall = jobCall;
    task.watcher = call;
    if (hasBody && meter) accountOf.get(task.request)?.saw(task, meter);
    if (details.located ? openLocatedTask(task) : openTask(task)) return (jobCall?.began(), call);
    if (meter && !jobCall) noteUnreadCall(task.request);
    return undefined;
  }

  get wasAborted(): boolean {
    return this.#signal?.aborted === true;
  }

  /** Whether its probe should tell it of the request's body. */
  get readsBody(): boolean {
    return Boolean(this.meter ?? this.post) || (activity !== undefined && this.task.isWrite);
  }

  get canBeProven(): boolean {
    return this.post?.canBeProven !== false;
  }

  /** The probe says what the call runs on. */
  runOn(client: 'undici' | 'http1' | 'http2', request: object): void {
    if (gate) this.transport = { client, request };
  }

  get isAnswering(): boolean {
    return this.#reply !== undefined;
  }

  get isAboutJob(): boolean {
    return this.#jobCall !== undefined;
  }

  sent(chunk: unknown): void {
    this.meter?.sent(chunk);
    this.post?.sent(chunk);
    if (!this.#mayBeModels || !namesModel(chunk)) return;
    this.#mayBeModels = false;
    this.task.kind = 'llm';
    callLog?.saw(this.task);
  }

  sentAll(): void {
    this.isSent = true;
    this.meter?.sentAll();
    this.post?.sentAll();
    if (this.#jobApi && this.meter) this.#jobCall ??= JobCall.start(this.#jobApi, this.context, this.task, this.meter);
  }

  /** Set if the call asks its target for a report. */
  get followed(): Followed | undefined {
    return followedOf.get(this.task);
  }

  set followed(followed: Followed | undefined) {
    if (followed || this.followed) followedOf.set(this.task, followed);
  }

  downstream(): Downstream | undefined {
    // A call that is itself a model's has been counted from its own answer.
    return this.meter?.isModelCall ? undefined : this.followed?.downstream(this.task);
  }

  responded(reply: Reply): void {
    if (reply.status < 200) return;
    this.#reply = reply;
    this.meter?.responded(reply.status, (name) => reply.header(name));
    if (!this.task.isLate) return;
    this.#overhear(false);
    this.#respondedAt = now();
    // Its caller may go on without the body.
    if (this.task.orphan && this.task.request.cancellation) watchWhoMoves(this.task);
  }

  received(chunk: unknown): void {
    this.meter?.received(chunk);
    this.#overheard?.meter.received(chunk);
  }

  end(reported: Ending): void {
    // A client reports a halt's error as a failure like any other.
    const ending = reported === 'failed' && this.task.halted ? 'aborted' : reported;
    if (ending === 'finished' && this.#unread?.mode === 'flowing' && this.#reply) this.#unread.tick();
    this.#unread?.end(ending);
    const status = this.#reply?.status;
    this.#signal = this.#reply = this.#unread = this.transport = undefined;
    this.task.settleEffect();
    if (this.post) callLog?.saw(this.task);
    this.post = undefined;
    if (this.#jobCall) this.task.end(ending);
    this.meter?.end(ending);
    this.#overheard?.meter.end(ending);
    this.#jobCall?.end(ending, status);
    this.task.end(ending);
  }

  /** The whole body has come, and keeps its socket out of the pool until somebody reads it. */
  endUnread(): void {
    const { origin } = this.task;
    this.end('finished');
    this.#holdSocket('held', origin);
  }

  #holdSocket(mode: 'held' | 'flowing', origin: Origin | undefined): Task | undefined {
    const { target, operation, signal } = this.task;
    const holding = Object.assign(newTask(this.context, 'http', target, mode), { origin, operation, signal });
    holding.statedEffect = 'read';
    holding.continue(this.task);
    return (this.#unread = openLocatedTask(holding));
  }

  /** The call stopped working some time after the last figure that is known. */
  #stall(body: Reply): void {
    const { task } = this;
    const { origin } = task;
    task.endAt(Math.max(this.#respondedAt, task.countedUntil), 'finished');
    const rest = this.#holdSocket('flowing', origin);
    let read = body.bytesRead();
    if (!rest) return;
    rest.watcher = {
      poll() {
        if (body.bytesRead()! - read! > READ_AHEAD_BYTES) rest.tick();
        read = body.bytesRead();
      },
    };
  }

  #judge(isThorough: boolean): Verdict | undefined {
    const { task, meter, post } = this;
    if (isThorough) meter?.confirm();
    if (task.kind === 'llm') return (isThorough ? meter!.isProven : !meter!.api.isOnlyCounted) ? 'read' : undefined;
    const onlyReads = isThorough ? post!.onlyReads() : undefined;
    if (onlyReads === false && post!.isGraphql) task.hint ??= 'mutation';
    return onlyReads === undefined ? undefined : !onlyReads ? 'write' : post!.canBeProven ? 'read' : 'likely-read';
  }

  /** A call that only looked like an LLM's is a plain POST. */
  confirm(): void {
    if (!this.meter) return;
    this.meter.confirm();
    callLog?.saw(this.task);
  }

  onCancel(): void {
    this.confirm();
    this.#overhear(true);
  }

  #overhear(hasMissedStart: boolean): void {
    const { task, meter, post } = this;
    const reply = this.#reply;
    if (!reply || reply.status >= 300 || this.#overheard !== undefined) return;
    this.confirm();
    const isWanted = task.request.cancellation && !task.isKept && !this.#jobCall && !meter?.isModelCall;
    this.#overheard = (isWanted && Overheard.open(task, this.path, reply, post, hasMissedStart)) || null;
  }

  poll(): void {
    if (!this.task.isLate) return;
    if (this.wasAborted) this.end('aborted');
    else this.confirm();
    // Asking starts the price table, so that it is there when the call ends.
    if (this.task.kind === 'llm' && this.task.orphan) this.canTellSpend();
    // A model goes on generating, and billing, whether or not it is read.
    if (this.task.isOpen && this.task.kind === 'http' && this.#reply?.isStalled()) this.#stall(this.#reply);
  }

  canTellSpend(): boolean {
    return (this.#overheard?.meter ?? this.meter)?.canTellSpend !== false;
  }

  spend(): Spend | undefined {
    const { followed, task } = this;
    if (followed && this.#overheard && (task.isOpen || followed.hasReport)) return undefined;
    // A job counts its tokens once, over all its calls.
    return this.#jobCall ? undefined : (this.#overheard ?? this.meter)?.spend();
  }
}
