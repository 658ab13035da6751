import type { Downstream, TaskKind } from '../../ledger/types';

const MAX_SERVICES = 20;

/** What other services have reported of any number of calls. */
export type Reports = Omit<Downstream, 'spends'>;

export interface DownstreamFields {
  /** For a call of kind `http`: the services that have reported work for it. */
  downstream: Reports['services'] | 'unknown' | null;
  /** Says what the figures leave out, if anything. */
  downstreamNote: string | null;
}

export function addReports(a: Reports | undefined, b: Reports | undefined): Reports | undefined {
  if (!a || !b) return a ?? b;
  const isNew = ({ service, route }: Reports['services'][number]): boolean =>
    !a.services.some((known) => known.service === service && known.route === route);
  return {
    services: [...a.services, ...b.services.filter((named) => isNew(named))].slice(0, MAX_SERVICES),
    wrote: a.wrote || b.wrote,
    isComplete: a.isComplete && b.isComplete,
  };
}

export const hasReport = (reports: Reports | undefined): reports is Reports => Boolean(reports?.services.length);

export function describeReports(kind: TaskKind, reports: Reports | undefined): DownstreamFields {
  if (kind !== 'http') return { downstream: null, downstreamNote: null };
  if (!hasReport(reports))
    return {
      downstream: 'unknown',
      downstreamNote: 'The other service has sent no report, so its cost is not counted.',
    };
  const gap = 'Some reports from further down are missing, so a part of the cost there is not counted.';
  return { downstream: reports.services, downstreamNote: reports.isComplete ? null : gap };
}
