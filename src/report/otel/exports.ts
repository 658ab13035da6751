// What the SDK's exporters must not do in somebody else's process: hold its exit, lose spans unseen, or pass it errors.
import type { tracing } from '@opentelemetry/sdk-node';
import { countDrop } from '../../base/diagnostics/drops';
import { messageOf, printable } from '../../base/text/printable';
import type { ScheduledCall } from '../../ledger/types';
import { after, settlesWithin } from '../../runtime/clock';
import { asExporter } from '../../runtime/context/context';
import { flushAtExit } from '../exit';
import { plural } from '../wording';
import { warnOfFailedExport } from './sdk-log';
import { otelNumber } from './settings';

/** A batch is encoded in one go, and the usual 512 would stall the host. */
const BATCH_SIZE = 128;
const [QUEUE_SIZE, DELAY_MS, TIMEOUT_MS] = [2048, 5000, 30_000];
/** Of the spans that wait for one exporter, whatever `OTEL_BSP_MAX_QUEUE_SIZE` says. */
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
/** About what the SDK's own objects for one span take. */
const SPAN_BYTES = 1024;

const bytesOf = ({ name, attributes }: tracing.ReadableSpan): number =>
  Object.values(attributes).reduce<number>((sum, value) => sum + String(value).length, SPAN_BYTES + name.length);

/** Batches spans by the `OTEL_BSP_*` settings, outside every request. It counts what is lost, and flushes at exit. */
export class SpanQueue implements tracing.SpanProcessor {
  readonly #queued: tracing.ReadableSpan[] = [];
  readonly #mostQueued = otelNumber('BSP_MAX_QUEUE_SIZE', QUEUE_SIZE);
  readonly #batchSize = Math.min(this.#mostQueued, otelNumber('BSP_MAX_EXPORT_BATCH_SIZE', BATCH_SIZE));
  #queuedBytes = 0;
  #timer: ScheduledCall | undefined;
  #sending: Promise<void> | undefined;

  constructor(private readonly exporter: tracing.SpanExporter | undefined) {
    if (!exporter) return;
    countRejections(exporter, 'spans');
    flushAtExit(() => (this.#queued.length > 0 || this.#sending ? this.forceFlush() : undefined));
  }

  onStart(): void {}

  onEnd(span: tracing.ReadableSpan): void {
    if (!this.exporter || (span.spanContext().traceFlags & 1) === 0) return;
    if (this.#queued.length >= this.#mostQueued || this.#queuedBytes >= MAX_QUEUED_BYTES) return countDrop('spans');
    this.#queuedBytes += bytesOf(span);
    if (this.#queued.push(span) === this.#batchSize) this.#timer = void this.#timer?.cancel();
    this.#sendLater();
  }

  async forceFlush(): Promise<void> {
    const sends = [this.#sending];
    this.#sending = this.#timer = void this.#timer?.cancel();
    while (this.#queued.length > 0) sends.push(this.#send());
    await Promise.all(sends);
  }

  shutdown(): Promise<void> {
    return this.forceFlush();
  }

  #sendLater(): void {
    if (this.#timer || this.#sending || this.#queued.length === 0) return;
    const delayMs = this.#queued.length >= this.#batchSize ? 0 : otelNumber('BSP_SCHEDULE_DELAY', DELAY_MS);
    this.#timer = after(delayMs, () => {
      this.#timer = undefined;
      this.#sending = this.#send().then(() => {
        this.#sending = undefined;
        this.#sendLater();
      });
    });
  }

  async #send(): Promise<void> {
    const spans = this.#queued.splice(0, this.#batchSize);
    for (const span of spans) this.#queuedBytes -= bytesOf(span);
    const exported = async (): Promise<void> => {
      await spans[0]!.resource.waitForAsyncAttributes?.();
      await new Promise<void>((resolve, reject) =>
        this.exporter!.export(spans, ({ code, error }) => (code === 0 ? resolve() : reject(error))),
      );
    };
    let failure: unknown;
    const sending = asExporter(exported).catch((error: unknown) => void (failure = error ?? 'the exporter failed'));
    if (!(await settlesWithin(sending, otelNumber('BSP_EXPORT_TIMEOUT', TIMEOUT_MS))))
      failure = 'it took longer than OTEL_BSP_EXPORT_TIMEOUT';
    if (failure === undefined) return;
    countDrop('spans', spans.length);
    warnOfFailedExport('spans', `Spans could not be exported, and are dropped: ${messageOf(failure)}`);
  }
}

interface Rejections {
  partialSuccess?: { rejectedSpans?: unknown; rejectedDataPoints?: unknown; errorMessage?: unknown };
}

/** A collector can answer with success and still reject a part. OTLP exporters tell only the global logger of that. */
export function countRejections(exporter: object, source: 'spans' | 'metric_pushes'): void {
  const delegate = (exporter as { _delegate?: { _responseHandler?: object } })._delegate;
  if (!delegate?._responseHandler) return;
  delegate._responseHandler = {
    handleResponse(response: Rejections | undefined): void {
      const { rejectedSpans, rejectedDataPoints, errorMessage } = response?.partialSuccess ?? {};
      const count = Number(rejectedSpans ?? rejectedDataPoints);
      if (!(count > 0 && count < Infinity)) return;
      countDrop(source, source === 'spans' ? count : 1);
      const what = plural(count, source === 'spans' ? 'span' : 'data point');
      warnOfFailedExport(
        `rejected-${source}`,
        `The collector rejected ${what}: ${printable(String(errorMessage ?? ''))}`,
      );
    },
  };
}
