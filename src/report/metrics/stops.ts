import { config } from '../../base/config';
import type { RequestView } from '../../ledger/views';
import { subscribe } from '../../runtime/ledger';
import { groupOf } from '../../stop/facts';
import type { StopReports } from '../../stop/stopper';
import { routeLabel } from '../labels';
import { spared, stopped, stopsSwitchedOff, trialCost, trialRequests, trialSeconds } from './catalogue';
import type { Family } from './family';

export const stopReports: StopReports = {
  spared: ({ request, kind }, reason) => spared.add([routeLabel(request), kind, reason]),
  switchedOff: ({ request, kind }) => stopsSwitchedOff.add([routeLabel(request), kind]),
};

function addToTrial(family: Family, request: RequestView, amount: number): void {
  const group = groupOf.get(request);
  if (group) family.add([routeLabel(request), group], amount);
}

export function recordStops(): void {
  subscribe('metrics', { halted: ({ request, kind }) => stopped.add([routeLabel(request), kind]) });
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
