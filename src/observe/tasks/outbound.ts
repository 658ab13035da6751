import { stopSettings } from '../../base/config';
import { now } from '../../base/time/now';
import type { Task, TaskWatcher } from '../../ledger/task';
import { READ_AHEAD_BYTES } from '../../ledger/thresholds';
import type { Doubt, Ending, Origin, SignalUse, Spend } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { hostIsExporting } from '../../runtime/context/host-otel';
import type { Meter } from '../llm/meter';
import type { JobApi } from '../llm/job-apis';
import { beginMetering, isModelPath } from '../llm/metering';
import type { Header } from '../llm/recognise';
import { callLog } from '../ports';
import { jobApiOf, JobCall } from './job-calls';
import { newTask, openLocatedTask, openTask } from './open';
import { isMutationByGet, PostBody } from './post-body';
import { watchWhoMoves } from './sharing';
import { isNobody } from './unowned';
import { noteIfWrite } from './writes';

// Datadog's and Sentry's reports. OpenTelemetry's exporters mark their context instead.
const TELEMETRY_PATH = /^\/(v0\.\d\/(traces|stats|config)|telemetry\/proxy\/|api\/\d+\/envelope\/)/;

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

/** A response's body, as far as its client shows it. Neither method throws. */
export interface Body {
  /** Its buffers are full, because nobody reads them. */
  isStalled(): boolean | undefined;
  bytesRead(): number | undefined;
}

/** One outbound HTTP call, through whichever client. It lasts until its response's body ends. */
export class Outbound implements TaskWatcher {
  /** Set by the probe once the response has begun. */
  body: Body | undefined;
  /** Set by the probe, in stop mode. */
  abort: ((error: Error) => void) | undefined;
  /** It waits for stop mode to decide whether it is sent. */
  isHeldBack = false;
  #signal: AbortSignal | undefined;
  #respondedAt = 0;
  #jobApi: JobApi | undefined;
  #jobCall: JobCall | undefined;
  /** The call's socket, from when its body stops being read. */
  #unread: Task | undefined;

  private constructor(
    readonly task: Task,
    readonly context: Context,
    /** Only for a call that looks like an LLM's. */
    readonly meter: Meter | undefined,
    /** Only for a POST. */
    private post: PostBody | undefined,
  ) {}

  static open(context: Context, details: CallDetails): Outbound | undefined {
    const { method, host, path } = details;
    if (hostIsExporting() || TELEMETRY_PATH.test(path)) return undefined;
    const task = newTask(context, 'http', host);
    task.path = path;
    task.operation = method;
    // The bodies of nobody's calls are not looked at.
    const hasBody = method === 'POST' && !isNobody(task.request);
    if (method === 'POST' && !hasBody && isModelPath(host, path)) task.kind = 'llm';
    task.signal = details.signal;
    task.origin = details.located?.origin;
    const bare = path.includes('?') ? path.slice(0, path.indexOf('?')) : path;
    const jobApi = hasBody ? jobApiOf(bare, host, details.header) : undefined;
    const jobCall = jobApi ? undefined : JobCall.about(method, bare, context, task);
    const meter = hasBody ? beginMetering(task, path, details.header, jobApi) : jobCall?.meter;
    const post = hasBody ? new PostBody(host, path) : undefined;
    task.reads = post ? () => post.onlyReads() : READ_METHODS.has(method) && !isMutationByGet(path);
    const call = new Outbound(task, context, meter, post);
    call.#signal = details.abortSignal;
    call.#jobApi = jobApi;
    call.#jobCall = jobCall;
    task.watcher = call;
    if (details.located ? openLocatedTask(task) : openTask(task)) return call;
    if (meter && !jobCall) task.request.unreadCalls++;
    return undefined;
  }

  get wasAborted(): boolean {
    return this.#signal?.aborted === true;
  }

  /** Whether its probe should tell it of the request's body. */
  get readsBody(): boolean {
    return this.meter !== undefined || this.post !== undefined;
  }

  get isAnswering(): boolean {
    return this.body !== undefined;
  }

  sent(chunk: unknown): void {
    this.meter?.sent(chunk);
    this.post?.sent(chunk);
  }

  sentAll(): void {
    this.meter?.sentAll();
    this.post?.sentAll();
    if (this.#jobApi && this.meter) this.#jobCall ??= JobCall.start(this.#jobApi, this.context, this.task, this.meter);
  }

  responded(body: Body): void {
    this.body = body;
    if (!this.task.isLate) return;
    this.#respondedAt = now();
    // Its caller may go on without the body.
    if (this.task.orphan && this.task.request.cancellation) watchWhoMoves(this.task);
  }

  end(reported: Ending): void {
    // A client reports stop mode's error as a failure like any other.
    const ending = reported === 'failed' && this.task.halted ? 'aborted' : reported;
    if (ending === 'finished' && this.#unread?.mode === 'flowing' && this.body) this.#unread.tick();
    this.#unread?.end(ending);
    this.#signal = this.body = this.#unread = this.abort = undefined;
    if (this.meter && stopSettings.needsWrites) this.#confirm();
    if (this.post) this.#forgetBody();
    const jobCall = this.meter?.hasEnded ? undefined : this.#jobCall;
    if (jobCall) this.task.end(ending);
    this.meter?.end(ending);
    jobCall?.end(ending);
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
    const rest = Object.assign(newTask(this.context, 'http', target, mode), { origin, operation, signal });
    rest.continue(this.task);
    return (this.#unread = openLocatedTask(rest));
  }

  /** It stopped working some time after the last figure that is known. */
  #stall(body: Body): void {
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

  /** It is read only if it can matter. Otherwise the call is taken for a write. */
  #forgetBody(): void {
    const { task } = this;
    const { canBeProven } = this.post!;
    const matters = task.kind !== 'llm' && ((stopSettings.needsWrites && canBeProven) || task.isLate || callLog);
    task.reads = matters && typeof task.reads === 'function' ? task.reads() === true : task.reads === true;
    this.post = undefined;
    // Stop mode goes by proof alone.
    task.request.hasWritten ||= task.kind === 'http' ? !canBeProven : this.meter!.api.isOnlyCounted;
    noteIfWrite(task);
  }

  /** A call that only looked like an LLM's is a write. */
  #confirm(): void {
    if (!this.meter) return;
    this.meter.confirm();
    noteIfWrite(this.task);
  }

  onCancel(): void {
    this.#confirm();
  }

  isReadyToStop(): boolean {
    this.#confirm();
    return !this.isHeldBack && !this.wasAborted;
  }

  doubt(): Doubt | undefined {
    return (this.task.kind === 'llm' ? this.meter!.isProven : this.post?.canBeProven) === false
      ? 'unproven'
      : undefined;
  }

  stop(_: Task, error: Error): void {
    this.abort?.(error);
    this.end('aborted');
  }

  poll(): void {
    if (!this.task.isLate) return;
    if (this.wasAborted) this.end('aborted');
    else this.#confirm();
    // Asking starts the price table, so that it is there when the call ends.
    if (this.task.kind === 'llm' && this.task.orphan) this.canTellSpend();
    // A model goes on generating, and billing, whether or not it is read.
    if (this.task.isOpen && this.task.kind === 'http' && this.body?.isStalled()) this.#stall(this.body);
  }

  canTellSpend(): boolean {
    return this.meter?.canTellSpend !== false;
  }

  spend(): Spend | undefined {
    // A job counts its tokens once, over all its calls.
    return this.#jobCall ? undefined : this.meter?.spend();
  }
}
