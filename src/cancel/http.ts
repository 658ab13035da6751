// Aborts and refuses the calls of undici, `node:http` and `node:http2`.
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { ClientHttp2Stream } from 'node:http2';
import { nextTick } from '../base/natives';
import { now } from '../base/time/now';
import type { Around } from '../kernel/call';
import { slot } from '../ledger/slots';
import type { Task } from '../ledger/task';
import type { TaskView } from '../ledger/views';
import type { HttpHandle } from '../observe/handles';
import { soon } from '../runtime/clock';
import type { Method } from '../runtime/patching/patch';
import { ownSymbol } from '../runtime/patching/symbols';
import type { Abortable, Refuses } from './abortable';
import { throwsEarlyErrors } from './callers';

/** Failing a stream discards what its reader has not taken yet, so the first text gets this long to reach it. */
const TEXT_ARRIVES_MS = 10;

interface UndiciRequest {
  aborted?: boolean;
  /** Once it has been given a connection. */
  abort?: ((error: Error) => void) | null;
  onError?(error: Error): void;
  /** The name of `onError` from undici 8. */
  onResponseError?(error: Error): void;
}

type Http1Request = ClientRequest & { res?: IncomingMessage | null; onSocket(socket: undefined, error: Error): void };

/** The call waits for a decision on whether it is sent. */
const isHeldBack = slot<boolean>();
const outputSeenAt = slot<number>();

/** The call that is being judged before it is sent. */
let aboutToLeave: TaskView | undefined;

function refusesUnsent(task: Task, refuses: Refuses, fail: (error: Error) => void): boolean | undefined {
  aboutToLeave = task;
  const isRefused = refuses(task, fail);
  aboutToLeave = undefined;
  return isRefused;
}

const ignore = (): void => {};
const failUndici = (request: UndiciRequest, error: Error): void =>
  (request.onError ?? request.onResponseError)!.call(request, error);

/** The response's `error` comes before its `aborted`, of which axios and got would make an error with no cause. */
function failResponse(res: IncomingMessage, error: Error): void {
  const isHeard = res.listenerCount('error') > 0;
  try {
    if (isHeard) res.emit('error', error);
  } finally {
    res.destroy(isHeard ? undefined : error);
  }
}

const ABORT = {
  undici: (request: UndiciRequest, error: Error): void =>
    request.abort ? request.abort(error) : failUndici(request, error),
  http1(req: Http1Request, error: Error): void {
    const { res } = req;
    req.on('error', ignore).destroy(error);
    // After the request's own `error`, and before a body with no stated length can end.
    if (res) nextTick(failResponse, res, error);
  },
  http2: (stream: ClientHttp2Stream, error: Error): void => void stream.on('error', ignore).destroy(error),
};

function mayLookEmpty(task: TaskView, { meter, userAgent }: HttpHandle): boolean {
  if (!meter!.streams || throwsEarlyErrors(userAgent, task.origin)) return false;
  if (meter!.hasOutput) outputSeenAt.set(task, outputSeenAt.get(task) ?? now());
  return !(now() - outputSeenAt.get(task)! >= TEXT_ARRIVES_MS);
}

export const HTTP_CALL: Abortable = {
  isReady(task) {
    const call = task.watcher as HttpHandle;
    call.confirm();
    return !isHeldBack.get(task) && !call.wasAborted;
  },
  doubt(task) {
    const [call, isLlm] = [task.watcher as HttpHandle, task.kind === 'llm'];
    if (!(isLlm ? call.meter!.isProven : call.canBeProven)) return 'unproven';
    // Closing the socket would lose sight of the job, and not end it. Only its start can be refused.
    if (call.isAboutJob && !(isLlm && task === aboutToLeave)) return 'unproven';
    // With no transport nothing will be aborted, and the answer need not be read.
    return isLlm && call.transport && mayLookEmpty(task, call) ? 'may-look-empty' : undefined;
  },
  abort(task, error) {
    const call = task.watcher as HttpHandle;
    if (call.transport) ABORT[call.transport.client](call.transport.request as never, error);
    call.end('aborted');
  },
};

/** undici drops a request that is marked as aborted, unsent, when its turn comes. */
export function dropIfRefused(task: Task, refuses: Refuses): void {
  const request: UndiciRequest | undefined = (task.watcher as HttpHandle | undefined)?.transport?.request;
  if (!request) return;
  const isRefused = refusesUnsent(task, refuses, (error) => {
    request.aborted = false;
    failUndici(request, error);
  });
  if (isRefused) request.aborted = true;
}

/** Gives the request no socket until its body has been written, since that may be what shows it to be an LLM call. */
export const heldUntilWritten =
  (task: Task, refuses: Refuses): Around =>
  (addRequest, agent, args) => {
    const req = args[0] as Http1Request;
    const resume = AsyncResource.bind((step: () => unknown) => step());
    function fail(error: Error): void {
      ABORT.http1(req, error);
      req.onSocket(undefined, error);
    }
    isHeldBack.set(task, true);
    // The call is no work unless it is sent.
    if (!task.isKept) task.mode = 'unproven';
    soon(() => {
      isHeldBack.set(task, false);
      if (resume(() => refusesUnsent(task, refuses, fail))) return;
      task.prove();
      resume(() => Reflect.apply(addRequest, agent, args));
    });
  };

/** A stream on a session like this one, which waits for ever on a stand-in for a socket, and so sends nothing. */
function unsentStream(request: Method, session: object, headers: unknown): ClientHttp2Stream | undefined {
  try {
    const socket = Object.assign(new EventEmitter(), { connecting: true, _handle: { isStreamBase: true } });
    const twin = Reflect.construct(session.constructor, [{}, socket]) as object;
    for (const name of ['authority', 'protocol']) {
      const key = ownSymbol(session, name);
      if (key) Reflect.set(twin, key, Reflect.get(session, key));
    }
    return Reflect.apply(request, twin, [headers]) as ClientHttp2Stream;
  } catch {
    // The real call then says what is wrong with the headers.
    return undefined;
  }
}

/** An HTTP/2 call leaves at once, so it is first judged as a stream that cannot. */
export const triedOnStandIn =
  (open: (stream: object) => Task | undefined, refuses: Refuses): Around =>
  (request, session, args) => {
    const stream = unsentStream(request, session as object, args[0]);
    const task = stream && open(stream);
    if (task && refuses(task, (error) => ABORT.http2(stream, error))) return stream;
    task?.discard();
    return Reflect.apply(request, session, args);
  };
