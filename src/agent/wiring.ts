// The one place where a layer is given what it needs of a higher one. Each such need is an interface in a `ports.ts`.
import { connectChain } from '../observe/chain/ports';
import { type CallLog, connectCallLog, connectSupervisor } from '../observe/ports';
import { lookForSharedWork, sharedWork } from '../observe/tasks/sharing';
import { connectSharingJudge } from '../runtime/ports';
import { connectScopeTracer, connectStopErrors } from '../scope/ports';

export function wireSharing(): void {
  connectSharingJudge(sharedWork);
  lookForSharedWork();
}

export function wireScopeSpans(): void {
  connectScopeTracer(
    (require('../report/otel/scope-spans') as typeof import('../report/otel/scope-spans')).scopeTracer,
  );
}

export function wireChain(): void {
  connectChain((require('../observe/chain') as typeof import('../observe/chain')).startChain());
}

export function wireStopMode(): void {
  const { recordStops, stopReports } = require('../report/metrics/stops') as typeof import('../report/metrics/stops');
  const { startStopMode } = require('../stop/stopper') as typeof import('../stop/stopper');
  const stopMode = startStopMode(stopReports);
  connectSupervisor(stopMode);
  connectStopErrors(stopMode);
  recordStops();
}

/** Gives the way to say that this process serves HTTP. */
export function wireCallLog(folder: string): CallLog['serves'] {
  const callLog = (require('../report/call-log') as typeof import('../report/call-log')).startCallLog(folder);
  connectCallLog(callLog);
  return callLog.serves;
}
