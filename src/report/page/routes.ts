import { nextTurn } from '../../runtime/clock';
import type { SpareReason } from '../../stop/policy';
import type { Finding } from '../findings/present';
import { widenedStop } from '../findings/stop-advice';
import { OTHER } from '../labels';
import * as metrics from '../metrics/catalogue';
import { countOf, type Family, sumOf } from '../metrics/family';
import { formatStopSetting } from '../stop-setting';
import { recent, rememberOpen } from '../timelines/recent';
import type { Timeline } from '../timelines/timeline';

const MAX_ROUTES = 30;
const MAX_FINDINGS_A_ROUTE = 10;

type Total = [Family, read?: (values: number[], labels: string[]) => number];

const TOTALS = {
  requests: [metrics.requests],
  disconnects: [metrics.requests, ([count], labels) => (labels.at(-1) === 'completed' ? 0 : count!)],
  closedRecords: [metrics.work, countOf],
  workMs: [metrics.work, sumOf],
  taskSeconds: [metrics.taskSeconds],
  orphans: [metrics.orphansSeen],
  held: [metrics.held],
  tokens: [metrics.tokens],
  unmeteredCalls: [metrics.unmetered],
  costUsd: [metrics.cost],
  allCostUsd: [metrics.allCost],
  stopped: [metrics.stopped],
  savedUsd: [metrics.stopSaved],
} satisfies Record<string, Total>;

type Totals = Record<keyof typeof TOTALS, number>;

/** `disconnects` includes the requests that the service gave up on. */
export interface RouteSummary extends Totals {
  route: string;
  state: 'leaking' | 'clean' | 'stopped';
  findings: Finding[];
  moreFindings: number;
  /** The one setting that stops all of its findings that a setting can. */
  stopSetting: string | null;
  spared: { reason: SpareReason; count: number }[];
  timelines: Timeline[];
}

async function totalsByRoute(): Promise<Map<string, Totals>> {
  const routes = new Map<string, Totals>();
  const blank = Object.fromEntries(Object.keys(TOTALS).map((name) => [name, 0])) as Totals;
  for (const [name, [family, read]] of Object.entries(TOTALS) as [keyof Totals, Total][]) {
    for (const { labels, values } of family.series.values()) {
      const totals = routes.get(labels[0]!) ?? { ...blank };
      totals[name] += read ? read(values, labels) : values[0]!;
      routes.set(labels[0]!, totals);
    }
    if (family.series.size > 500) await nextTurn();
  }
  return routes;
}

function sparedOn(route: string): RouteSummary['spared'] {
  const counts = new Map<string, number>();
  for (const { labels, values } of metrics.spared.series.values())
    if (labels[0] === route) counts.set(labels[2]!, (counts.get(labels[2]!) ?? 0) + values[0]!);
  return [...counts]
    .map(([reason, count]) => ({ reason: reason as SpareReason, count }))
    .toSorted((a, b) => b.count - a.count);
}

function summaryOf(route: string, totals: Totals, findings: Finding[]): RouteSummary {
  const kinds = findings.filter(({ stop }) => stop).map(({ kind }) => kind);
  const leaks = findings.filter(({ cause }) => cause !== 'shared').reduce((sum, { count }) => sum + count, 0);
  return {
    ...totals,
    route,
    state:
      totals.stopped > leaks
        ? 'stopped'
        : leaks > 0 || (findings.length === 0 && totals.orphans + totals.held > 0)
          ? 'leaking'
          : 'clean',
    findings: findings.slice(0, MAX_FINDINGS_A_ROUTE),
    moreFindings: Math.max(0, findings.length - MAX_FINDINGS_A_ROUTE),
    stopSetting: kinds.length > 0 && route !== OTHER ? formatStopSetting(widenedStop(route, kinds)) : null,
    spared: sparedOn(route),
    timelines: recent.get(route) ?? [],
  };
}

/** The routes that have had a cancel, by the time of all their orphans together. */
export async function summariseRoutes(findings: Finding[]): Promise<{ routes: RouteSummary[]; moreRoutes: number }> {
  const ranked = [...(await totalsByRoute())]
    .filter(([, { disconnects, orphans }]) => disconnects + orphans > 0)
    .toSorted(([, a], [, b]) => b.taskSeconds - a.taskSeconds || b.held - a.held || b.disconnects - a.disconnects);
  await nextTurn();
  rememberOpen();
  const routes = ranked.slice(0, MAX_ROUTES).map(([route, totals]) =>
    summaryOf(
      route,
      totals,
      findings.filter((finding) => finding.route === route),
    ),
  );
  return { routes, moreRoutes: ranked.length - routes.length };
}
