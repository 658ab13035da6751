import type {
  Http2ServerRequest,
  Http2ServerResponse,
  Http2Session,
  IncomingHttpHeaders,
  ServerHttp2Stream,
} from 'node:http2';
import { guard } from '../../base/diagnostics/faults';
import type { Exchange, Routed } from '../../ledger/request';
import type { RequestRecord } from '../../ledger/task';
import type { CancelReason } from '../../ledger/types';
import type { Cancellation } from '../../ledger/views';
import type { Context } from '../../runtime/context/context';
import { contextOf } from '../../runtime/context/context-of';
import { ledger } from '../../runtime/ledger';
import { intercept, patchContext } from '../../runtime/patching/patch';
import { ASK_HEADER, chain } from '../chain/ports';
import { holdBodyIfNamed, procedureOf } from '../routes/procedure';
import { resolveRoute } from '../routes/resolve';
import { beginRequest, bindEvents, single } from './begin';
import { LastWrites } from './final-event';
import { hasExpired, isGrpc, watchGrpcStatus } from './grpc';
import { watchBodyWrites, watchLateWrites } from './late-writes';
import { watchMcpControl, watchMcpPost } from './mcp';

class Http2Exchange implements Exchange {
  req: Http2ServerRequest | undefined;
  res: Http2ServerResponse | undefined;
  /** The last byte of the body went out while the stream was open. */
  allSent = false;
  lastWrites: LastWrites | undefined;
  #lastChunk: unknown;

  constructor(
    readonly stream: ServerHttp2Stream,
    readonly headers: IncomingHttpHeaders,
  ) {}

  describe(request: Routed): void {
    if (this.stream.headersSent) request.status = Number(this.stream.sentHeaders[':status']);
    const path = this.url;
    if (request.protocol === 'grpc' && /^\/[\w.]{1,100}\/\w{1,60}$/.test(path)) request.route = path;
    resolveRoute(request, this.req, path);
  }

  get url(): string {
    return this.headers[':path'] ?? '/';
  }

  procedure(): string | undefined {
    return procedureOf(this.stream, this.url);
  }

  header(name: string): string | undefined {
    return single(this.headers[name]);
  }

  peer(): string | undefined {
    return this.stream.session?.socket?.remoteAddress;
  }

  hasEnded(): boolean {
    // Node ends the stream itself on a HEAD request, and when it is aborted.
    return this.stream.writableEnded && this.stream.headersSent && !this.stream.aborted;
  }

  isReadingBody(): boolean {
    const { readableFlowing, readableEnded, endAfterHeaders } = this.stream;
    return readableFlowing !== null && !readableEnded && !endAfterHeaders;
  }

  sentHeader(name: string): string | undefined {
    return this.stream.sentHeaders?.[name]?.toString();
  }

  wrote(chunk: unknown): void {
    // The compatibility layer passes each write on to the stream.
    if (!this.res || chunk !== this.#lastChunk) (this.lastWrites ??= new LastWrites()).add(chunk);
    this.#lastChunk = chunk;
  }

  tidy(): boolean {
    if (!this.lastWrites?.isRecent) this.lastWrites = this.#lastChunk = undefined;
    return this.lastWrites !== undefined;
  }

  watchResponse(cancellation: Cancellation): void {
    const { stream, res } = this;
    if (this.hasEnded()) return cancellation.answered();
    if (res) watchLateWrites(cancellation, res);
    else watchLateWrites(cancellation, stream, () => stream.aborted && !stream.writableEnded);
  }
}

/** Sessions that the peer is ending, by a GOAWAY or by a fault in the protocol. */
const endedByPeer = new WeakSet<Http2Session>();

function whoClosed(stream: ServerHttp2Stream, error: unknown): CancelReason {
  const { session } = stream;
  if (stream.closed || !session || endedByPeer.has(session)) return 'client-gone';
  if ((error as NodeJS.ErrnoException | undefined)?.code === 'ERR_HTTP2_ERROR') return 'client-gone';
  const socket = session.socket as typeof session.socket | undefined;
  return !socket || socket.destroyed || socket.readableEnded ? 'client-gone' : 'destroyed';
}

/** `respondWithFile` finishes the stream at once, and takes `_final` away, while the file is still being sent. */
const sendsFile = (stream: ServerHttp2Stream): boolean => stream._final === null;

const hasSentAll = (stream: ServerHttp2Stream): boolean =>
  (stream.writableLength === 0 && !sendsFile(stream)) || stream.state.localClose === 1;

/** Called as the stream starts to close, while its state still shows how much was sent and who is closing it. */
const settle = guard('http2', (stream: ServerHttp2Stream, error?: unknown) => {
  const request = contextOf.get(stream)!.request!;
  const { exchange } = request;
  if (!(exchange instanceof Http2Exchange)) return;
  const clean = stream.closed && !stream.rstCode && exchange.hasEnded() && hasSentAll(stream);
  if (exchange.allSent || clean) return ledger.complete(request);
  if (exchange.lastWrites?.endedStream && whoClosed(stream, error) === 'client-gone') return ledger.complete(request);
  const expired = request.protocol === 'grpc' && hasExpired(request);
  ledger.cancel(request, expired ? 'deadline' : whoClosed(stream, error));
});

const onStreamEvent = guard('http2', (stream: ServerHttp2Stream, request: RequestRecord, event: unknown) => {
  if (event === 'aborted' || event === 'close') return settle(stream);
  if (event !== 'finish' || stream.closed || stream.destroyed || !stream.headersSent) return;
  (request.exchange as Http2Exchange).allSent = !sendsFile(stream);
});

function beforeClose(stream: ServerHttp2Stream, [code]: unknown[]): void {
  // After `end()`, a close without an error code waits for the data to go out.
  if (code || !stream.writableEnded) settle(stream);
}

function beginHttp2(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): Context {
  const grpc = isGrpc(headers);
  const context = beginRequest(grpc ? 'grpc' : 'http2', headers[':method'] ?? '', new Http2Exchange(stream, headers));
  contextOf.set(stream, context);
  bindEvents(stream, onStreamEvent);
  watchBodyWrites(Object.getPrototypeOf(stream) as object);
  intercept(stream, 'close', beforeClose);
  intercept(stream, 'destroy', (self, [error]) => settle(self, error));
  // On Node 20, a reset with NO_ERROR while data is unsent shows in nothing but this call.
  intercept(stream, 'push', (self) => self.closed && settle(self));
  if (headers[':method'] !== 'POST') watchMcpControl(context.request!, stream);
  else if (!grpc && holdBodyIfNamed(stream, headers[':path'] ?? '', headers))
    watchMcpPost(context.request!, stream, stream);
  const ask = chain && single(headers[ASK_HEADER]);
  if (ask) chain!.answerHttp2(context.request!, ask, stream);
  if (grpc) watchGrpcStatus(stream, context.request!);
  if (stream.closed || stream.destroyed) settle(stream);
  return context;
}

const boundPrototypes = new WeakSet<object>();

/** Joins the compatibility API's request and response to their stream's record. */
export function beginHttp2Compat(req: Http2ServerRequest, res: Http2ServerResponse): Context {
  const context = contextOf.get(req.stream) ?? beginHttp2(req.stream, req.headers);
  const { exchange } = context.request!;
  if (exchange instanceof Http2Exchange) Object.assign(exchange, { req, res });
  watchBodyWrites(Object.getPrototypeOf(res) as object);
  for (const emitter of [req, res]) {
    contextOf.set(emitter, context);
    const prototype = Object.getPrototypeOf(emitter) as NodeJS.EventEmitter;
    if (!boundPrototypes.has(prototype)) bindEvents(prototype);
    boundPrototypes.add(prototype);
  }
  return context;
}

const onSessionEvent = guard('http2', (session: Http2Session, [event, stream, headers]: unknown[]) => {
  if (event === 'goaway') endedByPeer.add(session);
  return event === 'stream' ? beginHttp2(stream as ServerHttp2Stream, headers as IncomingHttpHeaders) : undefined;
});

/** A server's `stream` event is only a relay of its session's, and hosts listen to either. */
export function watchSession(session: Http2Session): void {
  patchContext(session, 'emit', (self, args) => onSessionEvent(self, args));
}
