import type { HrTime } from '@opentelemetry/api';
import { warnOnce } from '../../base/diagnostics/log';
import { printable } from '../../base/text/printable';
import type { CancellationView, RequestView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../observe/sites/waiting';
import { hostHasTracer } from '../../runtime/context/host-otel';
import { subscribe } from '../../runtime/ledger';
import { traceIdOf } from '../trace-ids';
import { cancellationAttributes, orphanAttributes } from './attributes';
import { contextOfRequest, endRequestSpan, requestSettled } from './request-span';
import { otelTime } from './times';
import { api, isTracing, tracer } from './tracer';

/** A sampler drops most spans by design. One that has dropped this many, and kept none, may be dropping all. */
const SUSPICIOUS_DROPS = 20;
let dropsLeft = SUSPICIOUS_DROPS;

function noteSampling(isRecorded: boolean): void {
  dropsLeft = isRecorded ? Infinity : dropsLeft - 1;
  if (dropsLeft === 0 && hostHasTracer())
    warnOnce(
      'spans-unsampled',
      `The service's own tracer has recorded none of the first ${SUSPICIOUS_DROPS} post-cancel spans. Its sampler decides which are kept.`,
    );
}

/** Written afterwards, from the recorded times, so nothing is paid while the request runs. */
function closed(cancellation: CancellationView): void {
  const active = tracer();
  if (!active) return;
  const { request, cancelledAt, orphanTasks, workMs } = cancellation;
  const { trace } = api();
  const endedAt = cancelledAt + workMs;
  // Jaeger takes a child that is not within its parent for a sign of clock skew.
  const within = (time: number): HrTime => otelTime(Math.min(endedAt, Math.max(cancelledAt, time)));
  const parent = contextOfRequest(active, request);
  const span = active.startSpan(
    'post-cancel',
    { startTime: otelTime(cancelledAt), attributes: cancellationAttributes(cancellation) },
    parent,
  );
  for (const task of [...orphanTasks, ...(cancellation.others ?? []).filter(({ halted }) => halted)]) {
    const options = { startTime: within(task.startedAt), attributes: orphanAttributes(task) };
    const child = active.startSpan(
      `${task.isOrphan ? 'orphan' : 'stopped'} ${task.kind} ${printable(task.target)}`,
      options,
      trace.setSpan(parent, span),
    );
    child.end(within(task.isOrphan ? task.countedUntil : task.endedAt!));
  }
  noteSampling(span.isRecording());
  if (span.isRecording()) traceIdOf.set(cancellation, span.spanContext().traceId);
  span.end(otelTime(endedAt));
  endRequestSpan(request, endedAt);
}

function settled(request: RequestView): void {
  if (isTracing()) requestSettled(request);
}

/** Loading the SDK takes a third of a second, which must not fall on the first leak. */
export function loadSdkIfNamed(): void {
  if (isTracing() && !hostHasTracer()) tracer();
}

export function recordSpans(): void {
  subscribe('spans', { completed: requestSettled, cancelled: settled });
  subscribeOnceLocated('spans', { closed });
}
