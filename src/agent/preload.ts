import type { ChildProcess } from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { Server } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { CALL_LOG_VARIABLE } from '../base/check-protocol';
import { config, otherRuntime } from '../base/config';
import { state } from '../base/config/state';
import { guard } from '../base/diagnostics/faults';
import { log } from '../base/diagnostics/log';
import { existsSync, subscribe } from '../base/natives';
import type { BundledSdk } from '../base/sdk-packages';
import { installProbes, reserveForProbes } from '../observe/probes/install';
import { isOurs } from '../report/cluster/messages';
import { patchBefore } from '../runtime/patching/patch';
import { hookProcessEvents } from '../runtime/patching/process-events';
import { pinFlagForChildren } from './flag';

// Every launcher that inherits NODE_OPTIONS runs this file. It does only what cannot wait for a server to start.

const activation = (): typeof import('./activate') => require('./activate') as typeof import('./activate');
const seen = new WeakSet<Server>();
let isLauncher = false;
let tellCheckOfServer: ((server: Server) => void) | undefined;

const onServer = guard('agent', (server: Server) => {
  if (seen.has(server)) return;
  seen.add(server);
  // Tools such as tsx and PM2 run plain socket servers of their own.
  const servesHttp = 'closeIdleConnections' in server || 'updateSettings' in server;
  if (!servesHttp || 'isPostcancelEndpoint' in server) return;
  activation().serverFound(server);
  tellCheckOfServer?.(server);
});

const onChild = guard('agent', (message: unknown) => {
  const child = (message as { process: ChildProcess }).process;
  isLauncher = true;
  child.on(
    'internalMessage',
    guard('cluster', (sent: unknown) => isOurs(sent) && activation().workerSaid(child, sent)),
  );
});

let watching = false;

/** From now on every request has a context, and so can have a scope. */
export function watchForServers(): void {
  if (watching) return;
  watching = true;
  installProbes((probe) => probe.early && (state.preloaded || probe.forScopes));
  patchBefore(Server.prototype, 'listen', (self) => onServer(self));
  // For a server that is handed its connections, or that was listening before the agent was loaded.
  subscribe('http.server.request.start', (message) => {
    const { server } = message as { server: Server };
    if (!seen.has(server)) onServer(server);
  });
}

/** A check judges the whole service, so every thread and process lists its calls from the start, server or not. */
const listCallsForCheck = guard('checks', () => {
  const folder = process.env[CALL_LOG_VARIABLE];
  if (!folder || !config.enabled || !existsSync(folder)) return;
  tellCheckOfServer = (require('./wiring') as typeof import('./wiring')).wireCallLog(folder);
  if (!isMainThread) reserveForProbes();
  installProbes((probe) => probe.seesCalls);
});

export function preload(bundledSdk?: BundledSdk): void {
  if (state.registered) return;
  state.bundledSdk = bundledSdk;
  state.registered = true;
  if (isMainThread) guard('agent', pinFlagForChildren)();
  // Switched off, or in a worker thread, nothing is measured. Code that relies on scopes still needs them to work.
  state.preloaded = config.enabled && isMainThread;
  if (state.preloaded || state.usesApi) watchForServers();
  if (!state.preloaded) return listCallsForCheck();
  // Now, because a server of the runtime's own never wakes the agent.
  if (otherRuntime) log('warn', {}, otherRuntime);
  hookProcessEvents();
  reserveForProbes();
  syncBuiltinESMExports();
  listCallsForCheck();
  subscribe('child_process', onChild);
  if (state.usesApi) activation().activate();
  // A launcher leaves the warnings to the service that it starts.
  if (config.warnings.length > 0)
    process.once(
      'exit',
      guard('agent', () => isLauncher || activation().warnOfSettings()),
    );
}
