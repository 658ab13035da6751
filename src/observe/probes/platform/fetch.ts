import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { privateField } from '../../../base/private-field';
import { now } from '../../../base/time/now';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { type Context, storage, watchedContext } from '../../../runtime/context/context';
import { ownSymbol } from '../../../runtime/patching/symbols';
import { ASK_HEADER, chain } from '../../chain/ports';
import { callLog, gate } from '../../ports';
import { CallContext, option } from '../../tasks/call-context';
import { originOf } from '../../tasks/open';
import { Outbound } from '../../tasks/outbound';
import type { Reply } from '../../tasks/reply';
import { watchOutboundSession } from '../../tasks/sessions';
import { expectStream, type StreamProgress } from '../../tasks/stream-progress';
import { callerContext } from '../../tasks/unowned';

interface UndiciRequest {
  body?: unknown;
  headers?: unknown;
  origin?: string | URL;
  method: string;
  path: string;
  upgrade?: string | null;
  onData?(chunk: unknown): unknown;
}

interface UndiciMessage {
  request: UndiciRequest;
  response?: { statusCode: number; headers: unknown };
  socket?: Socket;
  chunk?: Uint8Array;
  trailers?: unknown;
  error?: { name?: string; code?: string };
}

/** One of undici's requests. */
class Attempt implements Reply {
  /** The call goes on in another. */
  redirected = false;
  socket: Socket | undefined;
  /** Over HTTP/2. */
  progress: StreamProgress | undefined;
  status = 0;
  headers: unknown;
  #isHeard = false;

  constructor(
    readonly call: Outbound,
    readonly inFetch: CallContext | undefined,
    private readonly request: UndiciRequest,
  ) {}

  header(name: string): string | undefined {
    return headerIn(this.headers, name);
  }

  /** Over HTTP/1, undici pauses its parser while a body's buffer is full. */
  isStalled(): boolean {
    if (this.progress) return this.progress.isStalled();
    const parser = this.socket && ownSymbol(this.socket, 'parser');
    return (
      parser !== undefined &&
      (this.socket as unknown as Record<symbol, { paused?: boolean } | null>)[parser]?.paused === true
    );
  }

  bytesRead(): number | undefined {
    return this.progress?.bytesRead() ?? this.socket?.bytesRead;
  }

  listen(): void {
    const { request, call } = this;
    if (this.#isHeard) return;
    this.#isHeard = true;
    // Older undici has this method and no channel for chunks. The newest has only the channel, which every call pays for.
    if (request.onData) return probe.tap(request, 'onData', (_, args) => call.received(args[0]));
    if (!hearsChunks) probe.subscribe('undici:request:bodyChunkReceived', onChunk);
    hearsChunks = true;
  }
}

const watched = privateField<Attempt>();
let hearsChunks = false;

function fetchContext(_: unknown, { 0: input, 1: init }: unknown[], entry: CallableFunction): CallContext | undefined {
  // An unowned call needs a context only for its line, and only a check asks for that.
  const caller = callLog ? callerContext() : watchedContext();
  if (!caller) return undefined;
  // A Request always has a signal, whether or not it was given one.
  const context = new CallContext(caller, option(init, 'signal'), typeof input !== 'string' && !(input instanceof URL));
  // Here, because the stack is some twenty frames deeper by the time that undici publishes the call.
  context.located = { origin: originOf(caller.request!, caller.mode === 'kept', 'http', now(), entry) };
  const body = option(init, 'body');
  if (typeof body === 'string' || body instanceof Uint8Array) context.body = body;
  return context;
}

function onChunk({ request, chunk }: UndiciMessage): void {
  if (!request.onData) watched.get(request)?.call.received(chunk);
}

function readBody(request: UndiciRequest, call: Outbound, known: unknown): void {
  if (known === undefined) {
    probe.tap(request, 'onBodySent', (_, [chunk]) => call.sent(chunk));
    return probe.tap(request, 'onRequestSent', () => call.sentAll());
  }
  call.sent(known);
  call.sentAll();
}

let latest = { origin: '' as UndiciRequest['origin'], host: '' };

function hostOf({ origin }: UndiciRequest): string {
  if (typeof origin === 'string' && origin === latest.origin) return latest.host;
  const text = String(origin ?? '').replace(/\/$/, '');
  latest = { origin, host: text.slice(Math.max(text.lastIndexOf('/'), text.lastIndexOf('@')) + 1) };
  return latest.host;
}

/** Node's own WebSocket, and undici's. */
function watchUpgrade(request: UndiciRequest, caller: Context): void {
  const origin = originOf(caller.request!, caller.mode === 'kept', 'websocket', now(), watchUpgrade);
  probe.tap(request, 'onUpgrade' in request ? 'onUpgrade' : 'onRequestUpgrade', (_, args) => {
    const socket = args.find((arg) => arg instanceof Duplex);
    if (socket) watchOutboundSession(socket, caller, hostOf(request), request.path, origin, probe);
  });
}

function onSend({ request, socket }: UndiciMessage): void {
  const state = watched.get(request);
  if (state) state.socket = socket;
  state?.call.followed?.sent();
  expectStream(state);
}

function onCreate({ request }: UndiciMessage): void {
  if (!probe.gate.isOn) return;
  const current = storage.getStore();
  const inFetch = current instanceof CallContext ? current : undefined;
  const caller = inFetch?.caller ?? callerContext();
  if (caller && request.upgrade?.toLowerCase() === 'websocket') watchUpgrade(request, caller);
  if (!caller || request.upgrade || request.method === 'CONNECT') return;
  const call = inFetch?.call?.task.resume()
    ? inFetch.call
    : Outbound.open(caller, {
        method: request.method,
        host: hostOf(request),
        path: request.path,
        header: (name) => headerIn(request.headers, name),
        signal: inFetch?.signal ?? 'unknown',
        abortSignal: inFetch?.abortSignal,
        located: inFetch?.located,
      });
  const attempt = call && new Attempt(call, inFetch, request);
  if (attempt) watched.add(request, attempt);
  if (call?.readsBody)
    readBody(
      request,
      call,
      inFetch?.body ?? (Buffer.isBuffer(request.body) || !request.body ? request.body : undefined),
    );
  if (call?.meter) attempt!.listen();
  if (chain && call) {
    call.followed = chain.follow(caller.request!, hostOf(request), request.path, headerIn(request.headers, ASK_HEADER));
    if (call.followed) chain.askByUndici(call.followed, request);
  }
  call?.runOn('undici', request);
  if (call) gate?.queued(call.task);
  // A pooled socket pins this context for as long as it lives.
  if (inFetch) inFetch.body = inFetch.located = inFetch.abortSignal = inFetch.call = undefined;
}

function headerIn(headers: unknown, name: string): string | undefined {
  // undici 5 keeps a request's as text.
  if (typeof headers === 'string') return new RegExp(`^${name}: *(.*)`, 'im').exec(headers)?.[1];
  if (!Array.isArray(headers)) return (headers as Record<string, string | undefined> | undefined)?.[name];
  const index = headers.findIndex((item, place) => place % 2 === 0 && String(item).toLowerCase() === name);
  return index < 0 ? undefined : String(headers[index + 1]);
}

function onHeaders({ request, response }: UndiciMessage): void {
  const state = watched.get(request);
  if (!state || !response) return;
  const { call, inFetch } = state;
  state.status = response.statusCode;
  state.headers = response.headers;
  if (call.followed) chain!.take(call.followed, response.headers);
  call.responded(state);
  if (call.meter) return;
  state.redirected = inFetch !== undefined && response.statusCode >= 301 && response.statusCode <= 308;
  if (!state.redirected) return;
  inFetch!.call = call;
  call.task.pause();
}

function onEnd({ request, error, trailers }: UndiciMessage): void {
  const state = watched.get(request);
  expectStream(undefined);
  if (!state || state.redirected) return;
  const { call } = state;
  // undici's request lives on until a full collection, and would keep all of this alive.
  watched.set(request, undefined);
  if (call.followed) chain!.take(call.followed, trailers);
  if (error === undefined) return call.end('finished');
  const aborted =
    call.wasAborted || /^(Abort|Timeout)Error$/.test(String(error?.name)) || error?.code === 'UND_ERR_ABORTED';
  call.end(aborted ? 'aborted' : 'failed');
}

export const probe: Probe = defineProbe({
  name: 'fetch',
  aliases: ['undici'],
  reserves: ['fetch'],
  seesCalls: true,
  install() {
    probe.takeOver('fetch', fetchContext);
    probe.subscribe('undici:request:create', onCreate);
    probe.subscribe('undici:client:sendHeaders', onSend);
    probe.subscribe('undici:request:headers', onHeaders);
    probe.subscribe('undici:request:trailers', onEnd);
    probe.subscribe('undici:request:error', onEnd);
  },
});
