import { countDrop } from '../../diagnostics/drops';
import type { TaskKind } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { describeSaving, describeSpend } from '../wording';
import type { Cause } from './advice';
import { addSpend, type SpendTotal } from './spend';

const MAX_FINDINGS = 500;

/** What findings are grouped by. */
export interface Place {
  key: string;
  route: string;
  kind: TaskKind;
  target: string;
  site: string | null;
}

/** Figures of the same place add up, within a process or across a cluster. */
export interface Figures {
  causes?: Partial<Record<Cause, number>>;
  advice?: Partial<Record<Cause, string>>;
  wastedMs?: number;
  cpuMs?: number;
  spend?: SpendTotal | undefined;
  traceId?: string | undefined;
}

export interface FindingPart extends Figures {
  place: Place;
  causes: Partial<Record<Cause, number>>;
  wastedMs: number;
  cpuMs: number;
}

export interface Finding {
  route: string;
  kind: TaskKind;
  target: string;
  site: string | null;
  count: number;
  wastedMs: number;
  cpuMs: number;
  cause: Cause;
  advice: string;
  llm: (Omit<SpendTotal, 'costUsd'> & { costUsd: number | null; summary: string; saving: string }) | null;
  /** The latest trace that shows it. */
  traceId: string | null;
}

export const siteOf = (task: TaskView): string | null => task.origin?.site ?? null;

export function describeLlm(spend: SpendTotal | undefined): Finding['llm'] {
  if (!spend) return null;
  const costUsd =
    spend.unpricedCalls === spend.calls || spend.inputTokens + spend.outputTokens === 0 ? null : spend.costUsd;
  return { ...spend, costUsd, summary: describeSpend(spend), saving: describeSaving(spend) };
}

function present({
  place: { route, kind, target, site },
  causes,
  advice,
  wastedMs,
  cpuMs,
  spend,
  traceId,
}: FindingPart): Finding {
  const ranked = (Object.entries(causes) as [Cause, number][]).toSorted((a, b) => b[1] - a[1]);
  const cause = ranked[0]?.[0] ?? 'unseen';
  const count = ranked.reduce((sum, [, times]) => sum + times, 0);
  const figures = { count, wastedMs: Math.round(wastedMs), cpuMs: Math.round(cpuMs) };
  return {
    route,
    kind,
    target,
    site,
    ...figures,
    cause,
    advice: advice?.[cause] ?? '',
    llm: describeLlm(spend),
    traceId: traceId ?? null,
  };
}

export class Findings {
  /** In order of when each was last seen, so that the stalest makes room. */
  readonly #parts = new Map<string, FindingPart>();

  add(place: Place, { causes, advice, wastedMs = 0, cpuMs = 0, spend, traceId }: Figures): void {
    const part = this.#parts.get(place.key) ?? { place, causes: {}, wastedMs: 0, cpuMs: 0 };
    if (!this.#parts.delete(place.key) && this.#parts.size >= MAX_FINDINGS) {
      this.#parts.delete(this.#parts.keys().next().value!);
      countDrop('findings');
    }
    this.#parts.set(place.key, part);
    for (const cause in causes)
      part.causes[cause as Cause] = (part.causes[cause as Cause] ?? 0) + causes[cause as Cause]!;
    if (advice) part.advice = { ...part.advice, ...advice };
    part.wastedMs += wastedMs;
    part.cpuMs += cpuMs;
    part.spend = addSpend(part.spend, spend);
    part.traceId = traceId ?? part.traceId;
  }

  /** The place as it is already known, so that ten thousand orphans of one line share it. */
  shared(place: Place): Place {
    return this.#parts.get(place.key)?.place ?? place;
  }

  /** Worst first. */
  list(): Finding[] {
    return [...this.#parts.values()].map((part) => present(part)).toSorted((a, b) => b.wastedMs - a.wastedMs);
  }

  drain(): FindingPart[] {
    const parts = [...this.#parts.values()];
    this.#parts.clear();
    return parts;
  }
}

export const findings: Findings = new Findings();
