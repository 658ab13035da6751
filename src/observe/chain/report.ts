// A report as JSON. Its times are offsets from its own making, so the two ends need no common clock.
import { printable } from '../../base/text/printable';
import type { Downstream, Spend } from '../../ledger/types';
import { type Line, QUALITIES, withFewerPoints } from './bill';
import type { Point } from './curve';

/** Sealed, this is about 2 KiB, which is half of nginx's room for a response's head. */
export const MAX_JSON_BYTES = 1536;
export const MAX_SERVICES = 12;
const MAX_NAME = 80;
const LEAST_POINTS = 4;
const USD_UNITS = 1e8;
const AVOIDABLE: Spend['avoidable'][] = ['yes', 'no', 'unknown', 'by-endpoint'];

export interface Report extends Omit<Downstream, 'spends'> {
  lines: Line[];
}

type WireLine = [provider: string, model: string, avoidable: number, isPriced: number, quality: number, Point[]];
/** Later versions may add to its end. */
type Wire = [ageMs: number, wrote: number, isComplete: number, services: [string, string][], lines: WireLine[]];

function jsonOf({ wrote, isComplete, services, lines }: Report, startedAt: number, time: number): string {
  const pointOf = ([at, input, output, usd]: Point): Point =>
    [time - at, input, output, usd * USD_UNITS].map((value) => Math.round(value)) as Point;
  const wire: Wire = [
    Math.round(time - startedAt),
    Number(wrote),
    Number(isComplete),
    services.map(({ service, route }) => [service, route.slice(0, MAX_NAME)]),
    lines.map(({ provider, model, avoidable, isPriced, quality, curve }) => [
      provider,
      model.slice(0, MAX_NAME),
      AVOIDABLE.indexOf(avoidable),
      Number(isPriced),
      QUALITIES.indexOf(quality),
      curve.map((point) => pointOf(point)),
    ]),
  ];
  return JSON.stringify(wire);
}

/** First the curves get coarser, then names go, and last of all lines, which the report then admits. */
function smaller(report: Report): Report {
  const { lines, services } = report;
  const most = Math.max(...lines.map(({ curve }) => curve.length));
  const fewer = Math.max(LEAST_POINTS, Math.floor(most * 0.7));
  if (most > LEAST_POINTS) return { ...report, lines: lines.map((line) => withFewerPoints(line, fewer)) };
  if (services.length > 1) return { ...report, services: services.slice(0, -1) };
  return { ...report, lines: lines.slice(0, -1), isComplete: false };
}

export function encode(report: Report, startedAt: number, time: number): string {
  for (let fitted = report; ; fitted = smaller(fitted)) {
    const json = jsonOf(fitted, startedAt, time);
    if (json.length * 3 <= MAX_JSON_BYTES || Buffer.byteLength(json) <= MAX_JSON_BYTES) return json;
  }
}

function amount(value: unknown): number {
  if (!Number.isSafeInteger(value) || (value as number) < 0) throw new RangeError('A report has a bad number.');
  return value as number;
}

function lineFrom([provider, model, avoidable, isPriced, quality, points]: WireLine, madeAt: number): Line {
  if (!AVOIDABLE[avoidable] || !QUALITIES[quality] || points.length === 0)
    throw new RangeError('A report has a bad line.');
  return {
    provider: printable(provider, MAX_NAME),
    model: printable(model, MAX_NAME),
    avoidable: AVOIDABLE[avoidable],
    isPriced: isPriced === 1,
    quality: QUALITIES[quality],
    curve: points.map(([ago, input, output, usd]) => [
      madeAt - amount(ago),
      amount(input),
      amount(output),
      amount(usd) / USD_UNITS,
    ]),
  };
}

/** On the caller's clock, taking the way there and the way back to be equally long. Undefined if it is not a report. */
export function decode(json: string, sentAt: number, arrivedAt: number): Report | undefined {
  try {
    const [ageMs, wrote, isComplete, services, lines] = JSON.parse(json) as Wire;
    const madeAt = arrivedAt - Math.max(0, arrivedAt - sentAt - amount(ageMs)) / 2;
    const named = services.slice(0, MAX_SERVICES).map(([service, route]) => ({
      service: printable(service, MAX_NAME),
      route: printable(route, MAX_NAME),
    }));
    if (named.length === 0) return undefined;
    return {
      wrote: wrote !== 0,
      isComplete: isComplete === 1,
      services: named,
      lines: lines.map((line) => lineFrom(line, madeAt)),
    };
  } catch {
    return undefined;
  }
}
