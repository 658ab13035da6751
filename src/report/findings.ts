import { subscribe } from '../core/books';
import { countDrop } from '../core/faults';
import { printable } from '../core/text';
import type { Aftermath } from '../ledger/aftermath';
import { orphanOf } from '../ledger/orphans';
import type { Task } from '../ledger/task';
import type { TaskKind } from '../ledger/types';
import { adviceFor, type Cause, causeOf } from './advice';
import { routeLabel, targets } from './labels';
import { addSpend, spendOf, type SpendTotal, totalOf } from './spend';
import { describeSaving, describeSpend } from './wording';

const MAX_FINDINGS = 500;

/** A part of one finding. Parts with the same place add up, within a process or across a cluster. */
export interface FindingPart {
  route: string;
  kind: TaskKind;
  target: string;
  site: string | null;
  /** A held connection is a finding of its own, even on the line of a slow query. */
  held: boolean;
  causes?: Partial<Record<Cause, number>>;
  wastedMs?: number;
  cpuMs?: number;
  spend?: SpendTotal | undefined;
  traceId?: string | undefined;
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

export const siteOf = (task: Task): string | null => (task.origin?.site ? printable(task.origin.site, 500) : null);

export function describeLlm(spend: SpendTotal | undefined): Finding['llm'] {
  if (!spend) return null;
  const costUsd =
    spend.unpricedCalls === spend.calls || spend.inputTokens + spend.outputTokens === 0 ? null : spend.costUsd;
  return { ...spend, costUsd, summary: describeSpend(spend), saving: describeSaving(spend) };
}

function present({
  route,
  kind,
  target,
  site,
  causes = {},
  wastedMs = 0,
  cpuMs = 0,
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

  add(part: FindingPart): void {
    const key = [part.route, part.kind, part.target, part.site, part.held].join('\n');
    const known = this.#parts.get(key);
    this.#parts.delete(key);
    if (this.#parts.size >= MAX_FINDINGS) {
      this.#parts.delete(this.#parts.keys().next().value!);
      countDrop('findings');
    }
    const causes = { ...known?.causes };
    for (const [cause, times] of Object.entries(part.causes ?? {}) as [Cause, number][])
      causes[cause] = (causes[cause] ?? 0) + times;
    this.#parts.set(key, {
      ...part,
      causes,
      wastedMs: (known?.wastedMs ?? 0) + (part.wastedMs ?? 0),
      cpuMs: (known?.cpuMs ?? 0) + (part.cpuMs ?? 0),
      spend: addSpend(known?.spend, part.spend),
      traceId: part.traceId ?? known?.traceId,
    });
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

function add(task: Task, figures: Partial<FindingPart>): void {
  const { request, kind, target, mode } = task;
  findings.add({
    route: routeLabel(request),
    kind,
    target: targets.of(target),
    site: siteOf(task),
    held: mode === 'held',
    ...figures,
  });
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
