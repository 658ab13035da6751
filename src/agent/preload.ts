import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { syncBuiltinESMExports } from 'node:module';
import { Server } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { config } from '../config';
import { guard } from '../core/faults';
import { Fuse, isProbeOn } from '../core/fuse';
import { patch } from '../core/patch';
import { probeFetch } from '../probes/fetch';
import { probeTimerPromises } from '../probes/timer-promises';
import { probeTimers } from '../probes/timers';
import { isOurs } from '../report/cluster/messages';
import { watchFastify } from '../routes/fastify';
import { state } from './state';

// Every launcher that inherits NODE_OPTIONS runs this file. It does only what cannot wait for a server to start.

const activation = (): typeof import('./activate') => require('./activate') as typeof import('./activate');
const seen = new WeakSet<Server>();
let isLauncher = false;

const onServer = guard('agent', (server: Server) => {
  if (seen.has(server)) return;
  seen.add(server);
  // Tools such as tsx and PM2 run plain socket servers of their own.
  const servesHttp = 'closeIdleConnections' in server || 'updateSettings' in server;
  if (servesHttp && !('isPostcancelEndpoint' in server)) activation().serverFound(server);
});

const onChild = guard('agent', (message: unknown) => {
  const child = (message as { process: ChildProcess }).process;
  isLauncher = true;
  child.on(
    'internalMessage',
    guard('cluster', (sent: unknown) => isOurs(sent) && activation().workerSaid(child, sent)),
  );
});

function patchGlobals(): void {
  if (isProbeOn('fetch')) new Fuse('fetch').guard(probeFetch)();
  if (isProbeOn('timers')) for (const probe of [probeTimers, probeTimerPromises]) new Fuse('timers').guard(probe)();
  syncBuiltinESMExports();
}

export function preload(): void {
  if (state.preloaded || !config.enabled || !isMainThread) return;
  state.preloaded = true;
  patchGlobals();
  watchFastify();
  patch(
    Server.prototype,
    'listen',
    (listen) =>
      function (...args) {
        onServer(this);
        return Reflect.apply(listen, this, args);
      },
  );
  // For a server that is handed its connections, or that was listening before the agent was loaded.
  subscribe('http.server.request.start', (message) => onServer((message as { server: Server }).server));
  subscribe('child_process', onChild);
  if (state.usesApi) activation().activate();
  // A launcher leaves the warnings to the service that it starts.
  if (config.warnings.length > 0)
    process.once(
      'exit',
      guard('agent', () => isLauncher || activation().warnOfSettings()),
    );
}
