import { subscribe } from 'node:diagnostics_channel';
import { applyIn, Context, storage, watchedContext } from '../core/context';
import { Fuse } from '../core/fuse';
import { intercept, patch } from '../core/patch';
import { slot } from '../core/slot';
import type { SignalUse } from '../ledger/types';
import { Outbound } from './outbound';

interface UndiciRequest {
  origin?: string | URL;
  method: string;
  path: string;
  upgrade?: string | null;
  onData?: unknown;
}

interface UndiciMessage {
  request: UndiciRequest;
  response?: { statusCode: number; headers: unknown };
  chunk?: Uint8Array;
  error?: { name?: string; code?: string };
}

export const fuse: Fuse = new Fuse('fetch');
const callOf = slot<Outbound>();
const fetchOf = slot<CallContext>();
const redirected = new WeakSet<UndiciRequest>();

/** The inside of one `fetch`: it carries to undici's channels what they do not publish. */
export class CallContext extends Context {
  readonly signal: SignalUse;
  abortSignal: AbortSignal | undefined;
  body: string | undefined;
  /** The call so far, when a redirect is being followed. */
  call: Outbound | undefined;

  constructor(
    readonly caller: Context,
    signal: unknown,
    signalMayBeHidden: boolean,
  ) {
    super(caller.request, 'library', caller.task, caller.scope, caller.span);
    this.signal = signal ? 'passed' : signalMayBeHidden ? 'unknown' : 'none';
    this.abortSignal = signal instanceof AbortSignal ? signal : undefined;
  }
}

/** Reads no getter, so that the host cannot tell. */
export const option = (options: unknown, name: string): unknown =>
  typeof options === 'object' && options !== null ? Object.getOwnPropertyDescriptor(options, name)?.value : undefined;

const enterFetch = fuse.opener((input: unknown, init: unknown) => {
  const caller = watchedContext();
  if (!caller) return undefined;
  // A Request always has a signal, whether or not it was given one.
  const context = new CallContext(caller, option(init, 'signal'), typeof input !== 'string' && !(input instanceof URL));
  const body = option(init, 'body');
  if (typeof body === 'string') context.body = body;
  return context;
});

function meterBodies(request: UndiciRequest, call: Outbound, body: string | undefined): void {
  const meter = call.meter!;
  if (body === undefined) intercept(request, 'onBodySent', (_, [chunk]) => meter.sent(chunk));
  else meter.sent(body);
  // Older undici has this method and no channel for chunks. The newest has only the channel.
  intercept(request, 'onData', (_, [chunk]) => meter.received(chunk));
}

const onCreate = fuse.opener(({ request }: UndiciMessage) => {
  const current = storage.getStore();
  const inFetch = current instanceof CallContext ? current : undefined;
  const caller = inFetch?.caller ?? watchedContext();
  if (!caller || request.upgrade || request.method === 'CONNECT') return;
  const call = inFetch?.call?.task.resume()
    ? inFetch.call
    : Outbound.open(caller, {
        method: request.method,
        host: String(request.origin ?? '').replace(/^\w+:\/\/(.*@)?|\/$/g, ''),
        path: request.path,
        signal: inFetch?.signal ?? 'unknown',
        abortSignal: inFetch?.abortSignal,
      });
  if (call) callOf.set(request, call);
  if (call?.meter) meterBodies(request, call, inFetch?.body);
  // A pooled socket pins this context for as long as it lives.
  if (inFetch) inFetch.body = inFetch.abortSignal = inFetch.call = undefined;
  if (inFetch && call) fetchOf.set(request, inFetch);
});

function headerIn(headers: unknown, name: string): string | undefined {
  if (!Array.isArray(headers)) return (headers as Record<string, string | undefined> | undefined)?.[name];
  const index = headers.findIndex((item, place) => place % 2 === 0 && String(item).toLowerCase() === name);
  return index < 0 ? undefined : String(headers[index + 1]);
}

function onHeaders({ request, response }: UndiciMessage): void {
  const call = callOf.get(request);
  if (!call || !response) return;
  const inFetch = fetchOf.get(request);
  if (inFetch && response.statusCode >= 301 && response.statusCode <= 308) {
    inFetch.call = call;
    redirected.add(request);
    call.task.pause();
  } else {
    call.meter?.responded(response.statusCode, (name) => headerIn(response.headers, name));
  }
}

function onChunk({ request, chunk }: UndiciMessage): void {
  if (!request.onData) callOf.get(request)?.meter?.received(chunk);
}

function onEnd({ request, error }: UndiciMessage): void {
  const call = callOf.get(request);
  if (!call) return;
  callOf.set(request, undefined);
  if (redirected.has(request)) return;
  const aborted =
    call.wasAborted || /^(Abort|Timeout)Error$/.test(String(error?.name)) || error?.code === 'UND_ERR_ABORTED';
  call.end(error === undefined ? 'finished' : aborted ? 'aborted' : 'failed');
}

/** Must run before the host's code, which may keep its own reference to `fetch`. */
export function probeFetch(): void {
  patch(
    globalThis,
    'fetch',
    (fetch) =>
      function (...args) {
        const context = enterFetch(args[0], args[1]);
        return context ? applyIn(context, fetch, this, args) : Reflect.apply(fetch, this, args);
      },
  );
  const handlers = { create: onCreate, headers: onHeaders, bodyChunkReceived: onChunk, trailers: onEnd, error: onEnd };
  for (const [name, handler] of Object.entries(handlers)) {
    subscribe(`undici:request:${name}`, fuse.guard(handler) as (message: unknown) => void);
  }
}
