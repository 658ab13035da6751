import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { stopSettings } from '../../../../base/config';
import type { Breaker } from '../../../../base/diagnostics/breaker';
import { subscribe } from '../../../../base/natives';
import { privateField } from '../../../../base/private-field';
import { now } from '../../../../base/time/now';
import { applyIn, type Context, storage, watchedContext } from '../../../../runtime/context/context';
import { takeOver } from '../../../../runtime/patching/globals';
import { intercept } from '../../../../runtime/patching/patch';
import { ownSymbol } from '../../../../runtime/patching/symbols';
import type { Meter } from '../../../llm/meter';
import { callLog } from '../../../ports';
import { CallContext, option } from '../../../tasks/call-context';
import { originOf } from '../../../tasks/open';
import { type Body, Outbound } from '../../../tasks/outbound';
import { watchOutboundSession } from '../../../tasks/sessions';
import { callerContext } from '../../../tasks/unowned';
import { type AbortableRequest, tieToStopMode } from './stop';

interface UndiciRequest extends AbortableRequest {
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
  error?: { name?: string; code?: string };
}

/** One of undici's requests. */
class Attempt implements Body {
  /** The call goes on in another. */
  redirected = false;
  socket: Socket | undefined;

  constructor(
    readonly call: Outbound,
    readonly inFetch: CallContext | undefined,
  ) {}

  /** undici pauses its parser while a body's buffer is full. */
  isStalled(): boolean {
    const parser = ownSymbol(this.socket!, 'parser');
    return (
      parser !== undefined &&
      (this.socket as unknown as Record<symbol, { paused?: boolean } | null>)[parser]?.paused === true
    );
  }

  bytesRead(): number {
    return this.socket!.bytesRead;
  }
}

const watched = privateField<Attempt>();
let hearChunks: (() => void) | undefined;

function fetchContext(input: unknown, init: unknown, entry: CallableFunction): CallContext | undefined {
  // A call of nobody's needs a context only for its line, and only a check asks for that.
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
  if (!request.onData) watched.get(request)?.call.meter?.received(chunk);
}

function readBody(request: UndiciRequest, call: Outbound, known: unknown): void {
  if (known === undefined) {
    intercept(request, 'onBodySent', (_, [chunk]) => call.sent(chunk));
    return intercept(request, 'onRequestSent', () => call.sentAll());
  }
  call.sent(known);
  call.sentAll();
}

function meterAnswer(request: UndiciRequest, meter: Meter): void {
  // Older undici has this method and no channel for chunks. The newest has only the channel, which every call pays for.
  const { onData } = request;
  if (onData) {
    request.onData = function (chunk: unknown) {
      meter.received(chunk);
      return onData.call(this, chunk);
    };
  } else {
    hearChunks?.();
    hearChunks = undefined;
  }
}

let latest = { origin: '' as UndiciRequest['origin'], host: '' };

function hostOf({ origin }: UndiciRequest): string {
  if (typeof origin === 'string' && origin === latest.origin) return latest.host;
  const text = String(origin ?? '').replace(/\/$/, '');
  latest = { origin, host: text.slice(Math.max(text.lastIndexOf('/'), text.lastIndexOf('@')) + 1) };
  return latest.host;
}

/** Node's own WebSocket, and undici's. */
function watchUpgrade(request: UndiciRequest, caller: Context, breaker: Breaker): void {
  const origin = originOf(caller.request!, caller.mode === 'kept', 'websocket', now(), watchUpgrade);
  const upgraded = breaker.whileOn((_: unknown, args: unknown[]) => {
    const socket = args.find((arg) => arg instanceof Duplex);
    if (socket) watchOutboundSession(socket, caller, hostOf(request), request.path, origin, breaker);
  });
  intercept(request, 'onUpgrade' in request ? 'onUpgrade' : 'onRequestUpgrade', upgraded);
}

function onSend({ request, socket }: UndiciMessage): void {
  const state = watched.get(request);
  if (state) state.socket = socket;
}

function onCreate({ request }: UndiciMessage, breaker: Breaker): void {
  const current = storage.getStore();
  const inFetch = current instanceof CallContext ? current : undefined;
  const caller = inFetch?.caller ?? callerContext();
  if (caller && request.upgrade?.toLowerCase() === 'websocket') watchUpgrade(request, caller, breaker);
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
  if (call) watched.add(request, new Attempt(call, inFetch));
  if (call?.readsBody)
    readBody(
      request,
      call,
      inFetch?.body ?? (Buffer.isBuffer(request.body) || !request.body ? request.body : undefined),
    );
  if (call?.meter) meterAnswer(request, call.meter);
  if (call && stopSettings.isOn) tieToStopMode(request, call);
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
  if (state.socket) call.responded(state);
  if (call.meter) return call.meter.responded(response.statusCode, headerIn.bind(undefined, response.headers));
  state.redirected = inFetch !== undefined && response.statusCode >= 301 && response.statusCode <= 308;
  if (!state.redirected) return;
  inFetch!.call = call;
  call.task.pause();
}

function onEnd({ request, error }: UndiciMessage): void {
  const state = watched.get(request);
  if (!state || state.redirected) return;
  const { call } = state;
  // undici's request lives on until a full collection, and would keep all of this alive.
  watched.set(request, undefined);
  if (error === undefined) return call.end('finished');
  const aborted =
    call.wasAborted || /^(Abort|Timeout)Error$/.test(String(error?.name)) || error?.code === 'UND_ERR_ABORTED';
  call.end(aborted ? 'aborted' : 'failed');
}

export function install(breaker: Breaker): void {
  const enterFetch = breaker.whileOn(fetchContext);
  hearChunks = () =>
    subscribe('undici:request:bodyChunkReceived', breaker.guard(onChunk) as (message: unknown) => void);
  takeOver('fetch', (fetch, self, args, entry) => {
    const context = enterFetch(args[0], args[1], entry);
    return context ? applyIn(context, fetch, self, args) : Reflect.apply(fetch, self, args);
  });
  const handlers = {
    create: breaker.whileOn((message: UndiciMessage) => onCreate(message, breaker)),
    headers: breaker.guard(onHeaders),
    trailers: breaker.guard(onEnd),
    error: breaker.guard(onEnd),
  };
  subscribe('undici:client:sendHeaders', breaker.guard(onSend) as (message: unknown) => void);
  for (const [name, handler] of Object.entries(handlers))
    subscribe(`undici:request:${name}`, handler as (message: unknown) => void);
}
