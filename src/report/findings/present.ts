import { nextTurn } from '../../runtime/clock';
import type { SpareReason } from '../../stop/policy';
import { describeSaving, describeSpend, noteOnSite } from '../wording';
import type { Cause } from './causes';
import type { Change } from './changes';
import { describeReports, type DownstreamFields } from './downstream';
import { ALSO_BEGAN_AFTER } from './sentences';
import { mainReasonOf, shareOut } from './share-out';
import type { SpendTotal } from './spend';
import { describeStop, type StopAdvice } from './stop-advice';
import { type FindingPart, type Findings, type Place, totalIn } from './store';

export interface Finding extends Omit<Place, 'key' | 'late' | 'awaitedAt'>, DownstreamFields {
  /** Which build setting gives a line in the source, if the site is in generated code. */
  siteNote: string | null;
  count: number;
  /** How many of those had no stack, and were shared out to this line. */
  estimatedCount: number;
  wastedMs: number;
  cpuMs: number;
  cause: Cause;
  /** The whole of it, as text. Its parts are `problem`, `remedy`, `change` and `stop`. */
  advice: string;
  problem: string;
  remedy: string;
  change: Change | null;
  /** Why stop mode has let it run. */
  spared: SpareReason | null;
  stop: StopAdvice | null;
  llm: (Omit<SpendTotal, 'costUsd'> & { costUsd: number | null; summary: string; saving: string }) | null;
  /** The latest trace that shows it. */
  traceId: string | null;
}

export function describeLlm(spend: SpendTotal | undefined): Finding['llm'] {
  if (!spend) return null;
  const costUsd =
    spend.unpricedCalls === spend.calls || spend.inputTokens + spend.outputTokens === 0 ? null : spend.costUsd;
  return { ...spend, costUsd, summary: describeSpend(spend), saving: describeSaving(spend) };
}

function present(part: FindingPart): Finding {
  const { key: _key, late: _late, awaitedAt: _awaitedAt, ...place } = part.place;
  const [cause, { advice }] =
    part.shared && part.shared.how !== 'no' ? (['shared', part.shared] as const) : mainReasonOf(part);
  const isMixed = !['began-after', 'shared', 'write'].includes(cause) && Boolean(part.causes['began-after']?.count);
  const text = [advice?.text, isMixed && ALSO_BEGAN_AFTER].filter(Boolean).join(' ');
  const stop = (cause !== 'shared' && part.stop) || null;
  return {
    ...place,
    siteNote: noteOnSite(place.site),
    count: totalIn(part, 'count'),
    estimatedCount: part.estimatedCount,
    wastedMs: Math.round(totalIn(part, 'ms')),
    cpuMs: Math.round(part.cpuMs),
    cause,
    advice: stop ? `${text} ${describeStop(stop)}` : text,
    problem: advice?.problem ?? '',
    remedy: text.slice((advice?.problem.length ?? 0) + 1).replace(/^[a-z]/, (letter) => letter.toUpperCase()),
    change: advice?.change ?? null,
    spared: part.spared ?? null,
    stop,
    llm: describeLlm(part.spend),
    ...describeReports(place.kind, part.reports),
    traceId: part.traceId ?? null,
  };
}

const worstFirst = (parts: FindingPart[]): Finding[] =>
  parts.map((part) => present(part)).toSorted((a, b) => b.wastedMs - a.wastedMs || b.count - a.count);

/** With a turn of the event loop around each step: a full store takes a while in cold code. */
export async function listInSteps(store: Findings): Promise<Finding[]> {
  await nextTurn();
  const parts = shareOut(store.parts);
  await nextTurn();
  const list = worstFirst(parts);
  await nextTurn();
  return list;
}
