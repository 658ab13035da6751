import type { ChildProcess } from 'node:child_process';
import type { Server } from 'node:net';
import { config, lateSettings } from '../base/config';
import { state } from '../base/config/state';
import { isProbeOn } from '../base/diagnostics/breaker';
import { guard } from '../base/diagnostics/faults';
import { loadLogger, log } from '../base/diagnostics/log';
import { installProbes, showServerToProbes } from '../observe/probes/install';
import { watchServer } from '../observe/requests/servers';
import { reportWithoutWaiting } from '../observe/sites/waiting';
import type { Message } from '../report/cluster/messages';
import { flushAtExit } from '../report/exit';
import { recordFindings } from '../report/findings/record';
import { recordMetrics } from '../report/metrics/record';
import { loadSdkIfNamed, recordSpans } from '../report/otel/spans';
import { recordChecks } from '../report/timelines/checks';
import { logOrphans } from '../report/timelines/log';
import { recordRecent } from '../report/timelines/recent';
import { soon } from '../runtime/clock';
import { asAgent } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';
import { ADDRESS, loadPusherIfNamed, serve } from './serve';
import { wireChain, wireSharing, wireStopMode } from './wiring';

let reporting = false;

export function warnOfSettings(): void {
  for (const warning of config.warnings.splice(0)) log('warn', {}, warning);
}

function startReporting(): void {
  if (reporting || !config.enabled) return;
  reporting = true;
  // Spans come first: they give the request the trace id that the others report.
  for (const record of [recordSpans, recordMetrics, recordFindings, recordRecent, recordChecks, logOrphans]) record();
  wireSharing();
  flushAtExit(() => {
    ledger.closeAll();
    reportWithoutWaiting();
    return undefined;
  });
}

/** Starts the reporters, and under the preload the remaining probes. It opens no port. */
export const activate: () => void = guard('agent', () => {
  loadLogger();
  startReporting();
  if (!state.preloaded) return installProbes((probe) => probe.forScopes);
  if (state.active) return;
  state.active = true;
  config.warnings.push(...lateSettings());
  warnOfSettings();
  // First, because some probes are wanted only with it.
  if (config.stop.length > 0) wireStopMode();
  if (config.chainKeys.length > 0 && isProbeOn('chain')) wireChain();
  installProbes(() => true);
  loadSdkIfNamed();
  loadPusherIfNamed();
});

/** Activates the agent and opens its port. Without the preload, nothing is opened. */
export function activateAndServe(): void {
  activate();
  // Later, so that a host that wants the very same port gets it.
  if (state.preloaded) soon(serve);
}

export function serverFound(server: Server): void {
  watchServer(server);
  activateAndServe();
  showServerToProbes(server);
}

export function workerSaid(child: ChildProcess, message: Message): void {
  const primary = require('../report/cluster/primary') as typeof import('../report/cluster/primary');
  if (message.type === 'update') return primary.receive(child, message);
  // A worker that was given a port of its own serves it itself.
  if (message.type !== 'hello' || message.address !== ADDRESS) return;
  startReporting();
  primary.welcome(child);
  asAgent(serve);
}
