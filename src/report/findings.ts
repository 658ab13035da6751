import { subscribe } from '../core/books';
import { countDrop } from '../core/faults';
import { slot } from '../core/slot';
import type { Aftermath } from '../ledger/aftermath';
import { orphanOf } from '../ledger/orphans';
import type { Task } from '../ledger/task';
import type { TaskKind } from '../ledger/types';
import { adviceFor, type Cause, causeOf } from './advice';
import { routeLabel, targets } from './labels';
import { addSpend, spendOf, type SpendTotal, totalOf } from './spend';
import { describeSaving, describeSpend } from './wording';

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

export const siteOf = (task: Task): string | null => task.origin?.site ?? null;

export function describeLlm(spend: SpendTotal | undefined): Finding['llm'] {
  if (!spend) return null;
  const costUsd =
    spend.unpricedCalls === spend.calls || spend.inputTokens + spend.outputTokens === 0 ? null : spend.costUsd;
  return { ...spend, costUsd, summary: describeSpend(spend), saving: describeSaving(spend) };
}

function present({
  place: { route, kind, target, site },
  causes,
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
    advice: adviceFor(cause),
    llm: describeLlm(spend),
    traceId: traceId ?? null,
  };
}

export class Findings {
  /** In order of when each was last seen, so that the stalest makes room. */
  readonly #parts = new Map<string, FindingPart>();

  add(place: Place, { causes, wastedMs = 0, cpuMs = 0, spend, traceId }: Figures): void {
    const part = this.#parts.get(place.key) ?? { place, causes: {}, wastedMs: 0, cpuMs: 0 };
    if (!this.#parts.delete(place.key) && this.#parts.size >= MAX_FINDINGS) {
      this.#parts.delete(this.#parts.keys().next().value!);
      countDrop('findings');
    }
    this.#parts.set(place.key, part);
    for (const cause in causes)
      part.causes[cause as Cause] = (part.causes[cause as Cause] ?? 0) + causes[cause as Cause]!;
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

const placeOf = slot<Place>();

function add(task: Task, figures: Figures): void {
  let place = placeOf.get(task);
  if (!place) {
    const [route, target, site] = [routeLabel(task.request), targets.of(task.target), siteOf(task)];
    // A held connection is a finding of its own, even on the line of a slow query.
    const key = [route, task.kind, target, site, task.mode === 'held'].join('\n');
    placeOf.set(task, (place = findings.shared({ key, route, kind: task.kind, target, site })));
  }
  findings.add(place, figures);
}

function closed({ orphans, cpuMs, traceId }: Aftermath): void {
  // CPU is measured for the request. It is shown with the orphan that was at work last.
  const last = orphans.listed.toSorted((a, b) => a.account!.accruedUntil - b.account!.accruedUntil).at(-1);
  for (const task of orphans.listed)
    if (traceId || task === last) add(task, { traceId, cpuMs: task === last ? cpuMs : 0 });
}

export function recordFindings(): void {
  subscribe('findings', {
    orphaned: (task) => add(task, { causes: { [causeOf(task)]: task.account!.repeat ? 0 : 1 } }),
    wasted: (task, wastedMs) => add(task, { wastedMs }),
    unreleased: (task) =>
      add(task, { causes: { 'not-released': 1 }, wastedMs: task.endedAt! - task.account!.accruedUntil }),
    spent(task, spend) {
      const orphan = orphanOf(task);
      if (!orphan) return;
      spendOf.set(orphan, addSpend(spendOf.get(orphan), totalOf(spend)));
      add(orphan, { spend: totalOf(spend) });
    },
    closed,
  });
}
