import { config } from '../../base/config';
import { log } from '../../base/diagnostics/log';
import type { RequestView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';
import { groupOf } from '../../stop/facts';
import type { StopReports } from '../../stop/stopper';
import { noteSpared } from '../findings/record';
import { routeLabel, routes } from '../labels';
import { spared, stopped, stopsHeldUp, stopsSwitchedOff, trialCost, trialRequests, trialSeconds } from './catalogue';
import type { Family } from './family';
import { recordSavings } from './savings';

const MAX_WARNINGS = 20;

const warned = new Set<string>();

/** A standing stream spares every call, and only its operator can say that it need not. */
function noteWaiter(request: RequestView, waiter: RequestView): void {
  const waiting = routes.of(waiter.currentRoute(), waiter.routeSource, false);
  stopsHeldUp.add([routeLabel(request), waiting]);
  if (warned.has(waiting) || warned.size >= MAX_WARNINGS) return;
  warned.add(waiting);
  log(
    'warn',
    { route: routeLabel(request), waitingRoute: waiting },
    `A task was not stopped, because an idle request may have been waiting for it. If the clients of ${waiting} never wait for another request's work, add that route to POSTCANCEL_STOP_NOT_WAITING.`,
  );
}

export const stopReports: StopReports = {
  spared(task, reason, waiter) {
    const { request, kind } = task;
    noteSpared(task, reason);
    spared.add([routeLabel(request), kind, reason]);
    if (waiter) noteWaiter(request, waiter);
  },
  switchedOff: ({ request, kind }) => stopsSwitchedOff.add([routeLabel(request), kind]),
};

function addToTrial(family: Family, request: RequestView, amount: number): void {
  const group = groupOf.get(request);
  if (group) family.add([routeLabel(request), group], amount);
}

export function recordStops(): void {
  subscribe('metrics', { halted: ({ request, kind }) => stopped.add([routeLabel(request), kind]) });
  recordSavings();
  if (config.stopPercent === 100) return;
  subscribe('metrics', {
    closed({ request, workMs }) {
      addToTrial(trialRequests, request, 1);
      addToTrial(trialSeconds, request, workMs / 1000);
      addToTrial(trialCost, request, 0);
    },
    // What a provider bills regardless cannot be seen after an abort, and would pass for a saving.
    spent: ({ request }, { avoidable, costUsd = 0 }) =>
      addToTrial(trialCost, request, avoidable === 'yes' ? costUsd : 0),
  });
}
