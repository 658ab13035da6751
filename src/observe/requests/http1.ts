import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { guard } from '../../base/diagnostics/faults';
import { privateField } from '../../base/private-field';
import type { Exchange, Routed } from '../../ledger/request';
import type { RequestRecord } from '../../ledger/task';
import type { Cancellation } from '../../ledger/views';
import { soon } from '../../runtime/clock';
import { applyIn, type Context } from '../../runtime/context/context';
import { contextOf } from '../../runtime/context/context-of';
import { ledger } from '../../runtime/ledger';
import { holderOf, intercept, patch, patchBefore } from '../../runtime/patching/patch';
import { ASK_HEADER, chain } from '../chain/ports';
import { holdBodyIfNamed, procedureOf } from '../routes/procedure';
import { resolveRoute } from '../routes/resolve';
import { beginRequest, bindEvents, isElsewhere, isHeard, single } from './begin';
import { LastWrites } from './final-event';
import { watchBodyWrites, watchLateWrites } from './late-writes';
import { watchMcpControl, watchMcpPost } from './mcp';

/** `headersSent` is true as soon as the head is stored, even if it never leaves. */
type Response = ServerResponse & { _header?: string | null; _headerSent?: boolean; _hasBody?: boolean };

const PEER_ERROR = /^(ECONN|EPIPE|ETIMEDOUT|EHOST|ENET|HPE_|ERR_SSL_)/;

/** Between two responses nothing is queued, so this is `bytesWritten` without its walk through the queue. */
const bytesSentOn = (socket: (Socket & { _bytesDispatched?: number }) | null): number | undefined =>
  socket ? (socket._bytesDispatched ?? 0) : undefined;

class Http1Exchange implements Exchange {
  readonly socket: Socket;
  readonly url: string;
  /** What the connection had sent before this response's turn came. */
  bytesBefore: number | undefined;
  #lastWrites: LastWrites | undefined;

  constructor(
    readonly req: IncomingMessage,
    readonly res: Response,
  ) {
    this.socket = req.socket;
    this.url = (req as { originalUrl?: string }).originalUrl ?? req.url ?? '/';
    this.bytesBefore = bytesSentOn(res.socket);
  }

  describe(request: Routed): void {
    if (this.res._headerSent && this.bytesBefore !== undefined) request.status = this.res.statusCode;
    resolveRoute(request, this.req, this.url);
  }

  procedure(): string | undefined {
    return procedureOf(this.req, this.url);
  }

  header(name: string): string | undefined {
    return single(this.req.headers[name]);
  }

  peer(): string | undefined {
    return this.socket.remoteAddress;
  }

  hasEnded(): boolean {
    return this.res.writableEnded;
  }

  isUploading(): boolean {
    return !this.req.complete && this.req.readableFlowing === true;
  }

  isReadingBody(): boolean {
    const { readableFlowing, readableEnded, complete, readableLength } = this.req;
    return readableFlowing !== null && !readableEnded && (!complete || readableLength > 0);
  }

  sentHeader(name: string): string | undefined {
    return new RegExp(`^${name}: *(.*)`, 'im').exec(this.res._header ?? '')?.[1];
  }

  wrote(chunk: unknown): void {
    (this.#lastWrites ??= new LastWrites()).add(chunk);
  }

  tidy(): boolean {
    if (!this.#lastWrites?.isRecent) this.#lastWrites = undefined;
    return this.#lastWrites !== undefined;
  }

  get sentFinalEvent(): boolean {
    return this.#lastWrites?.endedStream === true && !this.res.writableNeedDrain;
  }

  watchResponse(cancellation: Cancellation): void {
    if (this.hasEnded()) return cancellation.answered();
    watchLateWrites(cancellation, this.res);
  }

  clientLeft(): boolean {
    const error = this.socket.errored as NodeJS.ErrnoException | null;
    // `res.destroy(error)` hands the service's own error, often an upstream's reset, to the socket.
    return this.socket.readableEnded || (!this.res.errored && PEER_ERROR.test(String(error?.code)));
  }

  /** A client that has every byte it was promised may close before the service gets round to `end()`. */
  wasAllSent(): boolean {
    const { _header: head, _headerSent: sent, _hasBody: hasBody } = this.res;
    if (!head || !sent || this.bytesBefore === undefined || !this.socket.writableFinished) return false;
    const promised = hasBody ? Number(/^content-length: *(\d+)/im.exec(head)?.[1]) : 0;
    return this.socket.bytesWritten - this.bytesBefore >= head.length + promised;
  }
}

const onClosed = guard('http1', (request: RequestRecord) => {
  const { exchange } = request;
  if (!(exchange instanceof Http1Exchange)) return;
  if (exchange.wasAllSent() || (exchange.sentFinalEvent && exchange.clientLeft())) ledger.complete(request);
  else ledger.cancel(request, exchange.clientLeft() ? 'client-gone' : 'destroyed');
});

/** Pipelined requests that wait their turn. Node tells their responses nothing when the connection is lost. */
const waitingOn = privateField<Set<RequestRecord>>();

function waitForTurn(socket: Socket, request: RequestRecord): void {
  let waiting = waitingOn.get(socket);
  if (!waiting) waitingOn.set(socket, (waiting = new Set()));
  waiting.add(request);
}

type Connection = Socket & { _httpMessage?: object | null; server?: { httpAllowHalfOpen?: boolean } };

const openRequestOn = (socket: Connection): RequestRecord | undefined => {
  const request = contextOf.get(socket._httpMessage)?.request;
  return request?.state === 'open' ? request : undefined;
};

const onConnectionEvent = guard('http1', (socket: Connection, [event]: unknown[]) => {
  if (event !== 'close') return;
  for (const request of [openRequestOn(socket), ...(waitingOn.get(socket) ?? [])]) if (request) onClosed(request);
});

const onPeerEnded = guard('http1', (socket: Connection) => {
  // Node would have ended its own side by now, had its listener been there.
  const isIgnored = socket.readableEnded && socket.writable && !socket.server?.httpAllowHalfOpen;
  if (isIgnored) onConnectionEvent(socket, ['close']);
});

/** Node learns of a disconnect through listeners on the socket, which hosts do remove. The socket's own methods stay. */
function watchConnections(): void {
  const { prototype } = Socket as { prototype: Connection };
  patchBefore(prototype, '_destroy', (socket) => {
    if (openRequestOn(socket) || waitingOn.get(socket)?.size) intercept(socket, 'emit', onConnectionEvent);
  });
  const inner = holderOf(prototype, 'push');
  patch(
    prototype,
    'push',
    () =>
      function (chunk: unknown) {
        if (chunk === null && openRequestOn(this)) soon(() => onPeerEnded(this));
        return Reflect.apply(inner.push, this, arguments);
      },
  );
}

const onResponseEvent = guard('http1', (res: Response, request: RequestRecord, event: unknown) => {
  const { exchange } = request;
  if (!(exchange instanceof Http1Exchange)) return;
  if (event === 'finish') {
    // Before Node 24, `finish` also fires when the last write has failed.
    if (exchange.socket.errored || exchange.socket.destroyed) onClosed(request);
    else ledger.complete(request);
  } else if (event === 'close') {
    onClosed(request);
  } else if (event === 'socket') {
    exchange.bytesBefore = bytesSentOn(res.socket);
    waitingOn.get(exchange.socket)?.delete(request);
  }
});

// `bindEvents` written out for each side, so that V8 can specialise the code that every event of a request passes.
function bindRequestEvents(): void {
  const inner = holderOf(IncomingMessage.prototype, 'emit');
  patch(
    IncomingMessage.prototype,
    'emit',
    () =>
      function (event: string) {
        const heard = isHeard(this, event);
        const context = heard || event === 'aborted' ? contextOf.request(this) : undefined;
        // This comes just before the response's `close`, and hosts abort their work on it.
        if (context && event === 'aborted' && this.socket?.destroyed) onClosed(context.request!);
        return heard && isElsewhere(context)
          ? applyIn(context, inner.emit, this, arguments)
          : Reflect.apply(inner.emit, this, arguments);
      },
  );
}

function bindResponseEvents(): void {
  const inner = holderOf(ServerResponse.prototype, 'emit');
  patch(
    ServerResponse.prototype,
    'emit',
    () =>
      function (event: string) {
        const context = contextOf.response(this);
        const request = context?.request;
        if (request?.state === 'open' && (event === 'finish' || event === 'close' || event === 'socket'))
          onResponseEvent(this, request, event);
        return isHeard(this, event) && isElsewhere(context)
          ? applyIn(context, inner.emit, this, arguments)
          : Reflect.apply(inner.emit, this, arguments);
      },
  );
}

let bound = false;

export function beginHttp1(req: IncomingMessage, res: ServerResponse): Context {
  if (!bound) {
    bound = true;
    watchBodyWrites(ServerResponse.prototype);
    bindRequestEvents();
    bindResponseEvents();
    watchConnections();
  }
  const context = beginRequest('http1', req.method ?? '', new Http1Exchange(req, res));
  if (req.method !== 'POST') watchMcpControl(context.request!, res);
  else if (holdBodyIfNamed(req, req.url ?? '', req.headers)) watchMcpPost(context.request!, req, res);
  contextOf.setPair(req, res, context);
  const ask = chain && single(req.headers[ASK_HEADER]);
  if (ask) chain!.answerHttp1(context.request!, ask, res);
  if (!(res instanceof ServerResponse)) {
    bindEvents(res as ServerResponse, onResponseEvent);
    watchBodyWrites(res);
  }
  // Without the preload a request is first seen by a middleware, and its client may have left by then.
  if (req.socket.destroyed) onClosed(context.request!);
  else if (!res.socket) waitForTurn(req.socket, context.request!);
  return context;
}
