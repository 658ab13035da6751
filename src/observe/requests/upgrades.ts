import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { Breaker } from '../../base/diagnostics/breaker';
import type { RequestRecord } from '../../ledger/task';
import { contextOf } from '../../runtime/context/context-of';
import { ledger } from '../../runtime/ledger';
import { intercept } from '../../runtime/patching/patch';
import { activity } from '../ports';
import { Frames } from '../tasks/frames';
import { liveResponseMoved } from '../tasks/sharing';
import { bindEvents } from './begin';
import { beginSession, endOfSession, incomingFrames } from './websocket';

const breaker = new Breaker('websocket');

const onSocketEvent = breaker.guard((socket: Duplex, request: RequestRecord, event: unknown) => {
  if (event === 'end' || event === 'close') ledger.cancel(request, endOfSession(socket));
});

/** The first thing written is the answer to the handshake. A refusal is an ordinary, complete response. */
const onAnswer = breaker.guard((request: RequestRecord, data: unknown) => {
  if (request.state !== 'open') return;
  activity?.responseWritten(request);
  if (request.status !== undefined) return void (ledger.hasLingering && liveResponseMoved(request));
  const head = Buffer.isBuffer(data) ? data.toString('latin1', 0, 12) : data;
  request.status = Number(typeof head === 'string' && /^HTTP\/1\.\d (\d{3})/.exec(head)?.[1]) || undefined;
  if (request.status !== undefined && request.status !== 101) ledger.complete(request);
});

const onDestroy = breaker.guard((socket: Duplex, request: RequestRecord, error: unknown) => {
  const refused = request.status === undefined && !error && !socket.readableEnded;
  if (refused) ledger.complete(request);
});

/** Works on the socket alone, so any WebSocket library will do, bundled or not. */
export const beginUpgrade = breaker.whileOn((req: IncomingMessage, socket: Duplex) => {
  if (req.headers.upgrade?.toLowerCase() !== 'websocket') return undefined;
  const context = beginSession(req);
  const request = context.request!;
  contextOf.set(req, context);
  contextOf.set(socket, context);
  bindEvents(socket, onSocketEvent);
  for (const method of ['write', 'end']) intercept(socket, method, (_, [data]) => onAnswer(request, data));
  const frames = new Frames();
  incomingFrames.set(socket, frames);
  intercept(socket, 'push', (_, [chunk]) => chunk instanceof Uint8Array && frames.read(chunk));
  intercept(socket, 'destroy', (_, [error]) => onDestroy(socket, request, error));
  return context;
});
