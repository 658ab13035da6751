import { config } from '../../base/config';
import { nextTurn } from '../../runtime/clock';
import { type Finding, listInSteps } from '../findings/present';
import { backgroundFindings, findings } from '../findings/store';
import { listUnowned, type UnownedCalls } from '../findings/unowned';
import * as metrics from '../metrics/catalogue';
import { countOf, type Family, sumOf } from '../metrics/family';
import { refreshOwnMetrics } from '../metrics/record';
import { type RouteSummary, summariseRoutes } from './routes';

const MAX_SHOWN = 10;
/** A dropped log line or span, or a label that became `other`, changes no figure. */
const SOURCES_OF_FIGURES = ['requests', 'tasks', 'findings', 'held', 'background'];

export interface TrialGroup {
  name: string;
  requests: number;
  workMs: number;
  costUsd: number;
}

/** What the built-in page shows: totals since the agent started. */
export interface Summary {
  startedAt: number;
  graceMs: number;
  requests: number;
  disconnected: number;
  workMs: number;
  closedRecords: number;
  taskMs: number;
  keptMs: number;
  cpuMs: number;
  orphansNow: number;
  orphansSeen: number;
  stoppedTasks: number;
  stoppedWithin50Ms: number;
  tokens: number;
  estimatedTokens: number;
  costUsd: number;
  allCostUsd: number;
  unpricedCalls: number;
  unknownCalls: number;
  agentErrors: number;
  dropped: number;
  probesOff: string[];
  stopMode: {
    stopped: number;
    spared: number;
    savedUsd: number;
    /** Some of the routes whose idle requests have held up a stop. */
    waitingRoutes: string[];
    switchedOff: number;
    groups: TrialGroup[];
  } | null;
  held: number;
  backgroundMs: number;
  routes: RouteSummary[];
  moreRoutes: number;
  background: Finding[];
  moreBackground: number;
  unowned: UnownedCalls[];
}

function total(
  family: Family,
  read: (values: number[]) => number = (values) => values[0]!,
  lastLabel?: string,
): number {
  let sum = 0;
  family.series.forEach(({ labels, values }) => {
    if (!lastLabel || labels.at(-1) === lastLabel) sum += read(values);
  });
  return sum;
}

const totalWhere = (family: Family, lastLabel: string): number => total(family, undefined, lastLabel);

function stopMode(): Summary['stopMode'] {
  if (config.stop.length === 0 && metrics.stopped.series.size + metrics.spared.series.size === 0) return null;
  const groups = ['stopped', 'measured'].map((name) => ({
    name,
    requests: totalWhere(metrics.trialRequests, name),
    workMs: totalWhere(metrics.trialSeconds, name) * 1000,
    costUsd: totalWhere(metrics.trialCost, name),
  }));
  return {
    stopped: total(metrics.stopped),
    spared: total(metrics.spared),
    savedUsd: total(metrics.stopSaved),
    waitingRoutes: [...new Set([...metrics.stopsHeldUp.series.values()].map(({ labels }) => labels[1]!))].slice(0, 5),
    switchedOff: total(metrics.stopsSwitchedOff),
    groups: groups.filter(({ requests }) => requests > 0),
  };
}

/** In steps, so that reading every series at the label caps does not stall the host. */
export async function summarise(): Promise<Summary> {
  await nextTurn();
  const requests = {
    requests: total(metrics.requests),
    disconnected: totalWhere(metrics.requests, 'disconnected'),
    workMs: total(metrics.work, sumOf),
    closedRecords: total(metrics.work, countOf),
  };
  await nextTurn();
  const bucketsTo50 = metrics.latency.buckets.indexOf(50) + 1;
  const tasks = {
    taskMs: total(metrics.taskSeconds) * 1000,
    keptMs: total(metrics.keptSeconds) * 1000,
    cpuMs: total(metrics.cpuSeconds) * 1000,
    orphansNow: total(metrics.orphansNow),
    orphansSeen: total(metrics.orphansSeen),
    stoppedTasks: total(metrics.latency, countOf),
    stoppedWithin50Ms: total(metrics.latency, (values) => values.slice(0, bucketsTo50).reduce((a, b) => a + b)),
  };
  const routes = await summariseRoutes(await listInSteps(findings));
  const background = await listInSteps(backgroundFindings);
  refreshOwnMetrics();
  return {
    startedAt: total(metrics.startTime) * 1000,
    graceMs: config.graceMs,
    ...requests,
    ...tasks,
    tokens: total(metrics.tokens),
    estimatedTokens: totalWhere(metrics.tokens, 'estimated'),
    costUsd: total(metrics.cost),
    allCostUsd: total(metrics.allCost),
    unpricedCalls: totalWhere(metrics.unmetered, 'no_price'),
    unknownCalls: totalWhere(metrics.unmetered, 'unknown_usage'),
    agentErrors: total(metrics.agentErrors),
    dropped: SOURCES_OF_FIGURES.reduce((sum, source) => sum + totalWhere(metrics.dropped, source), 0),
    probesOff: [...metrics.probesOff.series.values()]
      .filter(({ values }) => values[0]! > 0)
      .map(({ labels }) => labels[0]!),
    stopMode: stopMode(),
    held: total(metrics.held),
    backgroundMs: total(metrics.backgroundSeconds) * 1000,
    ...routes,
    background: background.slice(0, MAX_SHOWN),
    moreBackground: Math.max(0, background.length - MAX_SHOWN),
    unowned: listUnowned(),
  };
}
