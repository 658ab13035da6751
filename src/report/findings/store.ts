import { countDrop } from '../../base/diagnostics/drops';
import { RecentMap } from '../../base/recent-map';
import type { Sharing, TaskKind } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import type { SpareReason } from '../../stop/policy';
import type { Advice } from './advice';
import type { Cause } from './causes';
import { addReports, type Reports } from './downstream';
import { addSpend, type SpendTotal } from './spend';
import { addStopAdvice, type StopAdvice } from './stop-advice';

const MAX_FINDINGS = 500;

/** What findings are grouped by. */
export interface Place {
  key: string;
  route: string;
  procedure: string | null;
  kind: TaskKind;
  target: string;
  operation: string | null;
  site: string | null;
  librarySite: string | null;
  /** Orphans that were placed at that `await`, before their call was known, belong here. */
  awaitedAt?: string | undefined;
  /** What is left held is a finding of its own, even on the line of a slow query. */
  held: boolean;
  /** Stacks are taken far more often after a cancel than before it, so the two are told apart. */
  late: boolean;
}

export interface Reason {
  count: number;
  ms: number;
  advice: Advice | undefined;
}

/** Figures of the same place add up, within a process or across a cluster. */
export interface Figures {
  causes?: Partial<Record<Cause, Reason>> | undefined;
  cpuMs?: number;
  spend?: SpendTotal | undefined;
  reports?: Reports | undefined;
  /** Why stop mode has last let it run. */
  spared?: SpareReason | undefined;
  traceId?: string | undefined;
  stop?: StopAdvice | undefined;
  /** `no`: an orphan has come since, so the work was not started only once. */
  shared?: { how: Sharing | 'no'; advice: Advice | undefined } | undefined;
  /** How many of its orphans were shared out to it, and not seen at its line. */
  estimatedCount?: number;
}

export interface FindingPart extends Figures {
  place: Place;
  causes: Partial<Record<Cause, Reason>>;
  cpuMs: number;
  estimatedCount: number;
}

export const siteOf = (task: TaskView): string | null => task.origin?.site ?? null;
export const librarySiteOf = (task: TaskView): string | null => task.origin?.librarySite ?? null;

export const emptyPart = (place: Place): FindingPart => ({ place, causes: {}, cpuMs: 0, estimatedCount: 0 });

export const reasonsOf = ({ causes }: Figures): [Cause, Reason][] => Object.entries(causes ?? {}) as [Cause, Reason][];

export const totalIn = (part: FindingPart, field: 'count' | 'ms'): number =>
  reasonsOf(part).reduce((sum, [, reason]) => sum + reason[field], 0);

export function addFigures(part: FindingPart, figures: Figures): FindingPart {
  for (const [cause, { count, ms, advice }] of reasonsOf(figures)) {
    const reason = (part.causes[cause] ??= { count: 0, ms: 0, advice });
    reason.count += count;
    reason.ms += ms;
    reason.advice = advice ?? reason.advice;
  }
  part.cpuMs += figures.cpuMs ?? 0;
  part.estimatedCount += figures.estimatedCount ?? 0;
  part.spend = addSpend(part.spend, figures.spend);
  part.reports = addReports(part.reports, figures.reports);
  part.stop = addStopAdvice(part.stop, figures.stop);
  part.spared = figures.spared ?? part.spared;
  part.traceId = figures.traceId ?? part.traceId;
  if (figures.shared && part.shared?.how !== 'seen') part.shared = figures.shared;
  return part;
}

export class Findings {
  isPassedOn = false;
  /** In order of when each was last seen, so that the stalest makes room. */
  readonly #parts = new RecentMap<string, FindingPart>(MAX_FINDINGS, () => countDrop('findings'));

  add(place: Place, figures: Figures): void {
    const part = this.#parts.get(place.key) ?? emptyPart(place);
    this.#parts.set(place.key, addFigures(part, figures));
  }

  /** The place as it is already known, so that ten thousand orphans of one line share it. */
  known(place: Place): Place {
    return this.#parts.get(place.key)?.place ?? place;
  }

  get parts(): FindingPart[] {
    return [...this.#parts.values()];
  }

  drain(): FindingPart[] {
    const { parts } = this;
    this.#parts.clear();
    this.isPassedOn = true;
    return parts;
  }
}

export const findings: Findings = new Findings();
export const backgroundFindings: Findings = new Findings();
