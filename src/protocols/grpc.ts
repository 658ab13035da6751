import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { ledger } from '../core/books';
import { now } from '../core/clock';
import { guard } from '../core/faults';
import { onLibrary } from '../core/libraries';
import { intercept, patchBefore } from '../core/patch';
import type { RequestRecord } from '../ledger/request';
import { contextOf } from '../core/context-of';
import { noteWrite } from './late-writes';

const DEADLINE_EXCEEDED = 4;
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
/** The client's clock for the deadline started a little before the server's. */
const HEAD_START_MS = 25;

export const isGrpc = (headers: IncomingHttpHeaders): boolean =>
  /^application\/grpc($|[+;])/.test(headers['content-type'] ?? '');

export function hasExpired(request: RequestRecord): boolean {
  const [, amount, unit = ''] = /^(\d+)(\w)$/.exec(request.exchange?.header?.('grpc-timeout') ?? '') ?? [];
  return now() - request.startedAt >= Number(amount) * (UNIT_MS[unit] ?? NaN) - HEAD_START_MS;
}

const onStatus = guard('grpc', (request: RequestRecord, headers: OutgoingHttpHeaders | undefined) => {
  if (Number(headers?.['grpc-status']) === DEADLINE_EXCEEDED && hasExpired(request)) ledger.cancel(request, 'deadline');
});

/** At the deadline the server's library answers by itself, and to HTTP/2 that looks like any complete response. */
export function watchGrpcStatus(stream: ServerHttp2Stream, request: RequestRecord): void {
  for (const method of ['respond', 'sendTrailers']) {
    intercept(stream, method, (_, [headers]) => onStatus(request, headers as OutgoingHttpHeaders));
  }
}

const onSend = guard('grpc', (call: { stream?: object }, status: { code?: number } | undefined) => {
  const request = contextOf.get(call.stream)?.request;
  if (!request) return;
  if (request.state === 'open') onStatus(request, { 'grpc-status': status?.code });
  if (request.aftermath && status?.code !== DEADLINE_EXCEEDED) noteWrite(request.aftermath, status !== undefined);
});

/** grpc-js drops what a handler sends on a cancelled call before it reaches the stream. */
export function watchGrpcJs(): void {
  const hook = guard('grpc', (exports: { BaseServerInterceptingCall?: { prototype: object } }) => {
    for (const method of exports.BaseServerInterceptingCall ? ['sendMessage', 'sendStatus'] : []) {
      patchBefore(exports.BaseServerInterceptingCall!.prototype, method, (self, args) =>
        onSend(self, method === 'sendStatus' ? args[0] : undefined),
      );
    }
  });
  onLibrary('@grpc/grpc-js/build/src/server-interceptors.js', hook);
}
