import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { ledger } from '../books/ledger';
import { guard } from '../diagnostics/faults';
import type { RequestRecord } from '../ledger/request';
import { intercept } from '../patching/patch';
import { now } from '../time/now';

export const DEADLINE_EXCEEDED = 4;
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
/** The client's clock for the deadline started a little before the server's. */
const HEAD_START_MS = 25;

export const isGrpc = (headers: IncomingHttpHeaders): boolean =>
  /^application\/grpc($|[+;])/.test(headers['content-type'] ?? '');

export function hasExpired(request: RequestRecord): boolean {
  const [, amount, unit = ''] = /^(\d+)(\w)$/.exec(request.exchange?.header?.('grpc-timeout') ?? '') ?? [];
  return now() - request.startedAt >= Number(amount) * (UNIT_MS[unit] ?? NaN) - HEAD_START_MS;
}

export const onStatus = guard('grpc', (request: RequestRecord, headers: OutgoingHttpHeaders | undefined) => {
  if (Number(headers?.['grpc-status']) === DEADLINE_EXCEEDED && hasExpired(request)) ledger.cancel(request, 'deadline');
});

/** At the deadline the server's library answers by itself, and to HTTP/2 that looks like any complete response. */
export function watchGrpcStatus(stream: ServerHttp2Stream, request: RequestRecord): void {
  for (const method of ['respond', 'sendTrailers']) {
    intercept(stream, method, (_, [headers]) => onStatus(request, headers as OutgoingHttpHeaders));
  }
}
