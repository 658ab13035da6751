// The LLM spend of a request over time, as one line for each model and kind of figure.
import type { Spend, TokenCount } from '../../ledger/types';
import { type Curve, type Point, sumOf, thinned, valueAt } from './curve';
import type { MeteredCall } from './ports';

const MAX_LINES = 8;
const MAX_POINTS = 48;

/**
 * - `exact`: the provider's own counts, at any time.
 * - `total`: those for a cancel before its first point, and an estimate for any later one.
 * - `unknown`: its output is only the number of calls whose usage is not known.
 */
export const QUALITIES = ['exact', 'total', 'estimated', 'unknown'] as const;

export interface Line extends Pick<Spend, 'provider' | 'model' | 'avoidable'> {
  isPriced: boolean;
  quality: (typeof QUALITIES)[number];
  curve: Curve;
}

const tokensIn = (count: TokenCount | 'unknown'): number => (count === 'unknown' ? 0 : count.tokens);

function lineOf(spend: Spend, isStepwise: boolean, shares: [at: number, share: number][]): Line {
  const { provider, model, avoidable, input, output, costUsd } = spend;
  const isUnknown = output === 'unknown';
  const isEstimate = [input, output].some((count) => count === 'unknown' || count.accuracy === 'estimated');
  const [inputs, outputs, usd] = isUnknown ? [0, 1, 0] : [tokensIn(input), tokensIn(output), costUsd ?? 0];
  return {
    provider,
    model,
    avoidable,
    isPriced: costUsd !== undefined,
    quality: isUnknown ? 'unknown' : isEstimate ? 'estimated' : isStepwise ? 'exact' : 'total',
    curve: shares.map(([at, share]): Point => [at, inputs * share, outputs * share, usd * share]),
  };
}

export function withFewerPoints(line: Line, most: number): Line {
  if (line.curve.length <= most) return line;
  return { ...line, curve: thinned(line.curve, most), quality: line.quality === 'exact' ? 'total' : line.quality };
}

export class Bill {
  readonly lines: Line[] = [];

  /** A cancel before the call wastes all of it, and one during it only the rest of its answer. */
  addCall(call: MeteredCall, startedAt: number, time: number): void {
    const [whole, answer, pace] = [call.wholeSpend(), call.answerSpend(), call.pace!];
    const endedAt = pace.endedAt ?? time;
    if (whole)
      this.add(
        lineOf(whole, true, [
          [startedAt, 1],
          [startedAt, 0],
        ]),
      );
    if (!answer) return;
    const isPaced = call.streams && answer.output !== 'unknown';
    const rest = isPaced ? pace.sharesLeft(startedAt, call.unsentShare) : [];
    this.add(
      lineOf(answer, !isPaced, [
        [startedAt, 0],
        [startedAt, 1],
        ...rest,
        [endedAt, rest.at(-1)?.[1] ?? 1],
        [endedAt, 0],
      ]),
    );
  }

  add(added: Line): void {
    const isLike = (line: Line, to: Line): boolean =>
      line.provider === to.provider &&
      line.model === to.model &&
      line.avoidable === to.avoidable &&
      line.isPriced === to.isPriced &&
      (line.quality === 'unknown') === (to.quality === 'unknown');
    const hasRoom = this.lines.length < MAX_LINES || this.lines.some((known) => isLike(known, added));
    const line = hasRoom ? added : { ...added, provider: 'other', model: 'other' };
    const place = this.lines.findIndex((known) => isLike(known, line));
    const known = this.lines[place];
    if (!known) return void this.lines.push(line);
    const quality = QUALITIES[Math.max(QUALITIES.indexOf(known.quality), QUALITIES.indexOf(line.quality))]!;
    this.lines[place] = withFewerPoints({ ...known, quality, curve: sumOf(known.curve, line.curve) }, MAX_POINTS);
  }
}

/** What a cancel at this time has wasted. */
export function spendsAfter(lines: Line[], time: number): Spend[] {
  return lines.flatMap(({ provider, model, avoidable, isPriced, quality, curve }): Spend[] => {
    const [input, output, usd] = valueAt(curve, time);
    if (input + output < 0.5) return [];
    if (quality === 'unknown') return [{ provider, model, avoidable, input: 'unknown', output: 'unknown', costUsd: 0 }];
    const accuracy = quality === 'exact' || (quality === 'total' && time <= curve[0]![0]) ? 'reported' : 'estimated';
    const counted = (tokens: number): TokenCount => ({ tokens: Math.round(tokens), accuracy });
    return [
      {
        provider,
        model,
        avoidable,
        input: counted(input),
        output: counted(output),
        costUsd: isPriced ? usd : undefined,
      },
    ];
  });
}
