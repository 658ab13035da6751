import type { ChildProcess } from 'node:child_process';
import type { Server } from 'node:net';
import { config, lateSettings } from '../config';
import { ledger } from '../core/books';
import { soon } from '../core/clock';
import { asAgent } from '../core/context';
import { guard } from '../core/faults';
import { log } from '../core/log';
import { watchServer } from '../protocols/servers';
import { recordChecks } from '../report/checks';
import type { Message } from '../report/cluster/messages';
import { flushAtExit } from '../report/exit';
import { recordFindings } from '../report/record-findings';
import { recordMetrics } from '../report/metrics/record';
import { logOrphans } from '../report/orphan-log';
import { recordSpans } from '../report/otel/spans';
import { recordRecent } from '../report/recent';
import { watchHonoServer } from '../routes/hono';
import { installProbes } from './probes';
import { ADDRESS, serve } from './serve';
import { state } from './state';

let reporting = false;

export function warnOfSettings(): void {
  for (const warning of config.warnings.splice(0)) log('warn', {}, warning);
}

function startReporting(): void {
  if (reporting || !config.enabled) return;
  reporting = true;
  // Spans come first: they give the request the trace id that the others report.
  for (const record of [recordSpans, recordMetrics, recordFindings, recordRecent, recordChecks, logOrphans]) record();
  flushAtExit(() => void ledger.closeAll());
}

/** Starts the reporters, and under the preload the remaining probes. It opens no port. */
export const activate: () => void = guard('agent', () => {
  startReporting();
  if (state.active || !state.preloaded) return;
  state.active = true;
  config.warnings.push(...lateSettings());
  warnOfSettings();
  installProbes();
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
  if (state.preloaded) watchHonoServer(server);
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
