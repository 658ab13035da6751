import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { guard } from '../../base/diagnostics/faults';
import { now } from '../../base/time/now';
import type { RequestRecord } from '../../ledger/task';
import { GRPC_HEAD_START_MS } from '../../ledger/thresholds';
import { ledger } from '../../runtime/ledger';
import { intercept } from '../../runtime/patching/patch';

export const DEADLINE_EXCEEDED = 4;
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

export const isGrpc = (headers: IncomingHttpHeaders): boolean =>
  /^application\/grpc($|[+;])/.test(headers['content-type'] ?? '');

export function hasExpired(request: RequestRecord): boolean {
  const [, amount, unit = ''] = /^(\d+)(\w)$/.exec(request.exchange?.header?.('grpc-timeout') ?? '') ?? [];
  return now() - request.startedAt >= Number(amount) * (UNIT_MS[unit] ?? NaN) - GRPC_HEAD_START_MS;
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
