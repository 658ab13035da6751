import { config } from '../config';
import type { ProbeName } from '../config/read';
import { guard } from '../core/faults';
import { Fuse, isProbeOn } from '../core/fuse';
import { probeProcesses, probeWorkers } from '../probes/children';
import { probeCpu } from '../probes/cpu';
import { probeMysql2 } from '../probes/db/mysql2';
import { probePg } from '../probes/db/pg';
import { probeIoredis, probeNodeRedis } from '../probes/db/redis';
import { probeFetch } from '../probes/fetch';
import { probeFileStreams } from '../probes/file-streams';
import { probeHttp } from '../probes/http';
import { probeTimerPromises } from '../probes/timer-promises';
import { probeTimers } from '../probes/timers';
import { probeUndiciPools } from '../probes/undici-pool';
import { watchEngineIo } from '../protocols/engine-io';
import { watchGrpcJs } from '../protocols/grpc';
import { watchWs } from '../protocols/websocket';
import { watchHono } from '../routes/hono';
import { watchKoa } from '../routes/koa';

const PROBES: [ProbeName, () => void][] = [
  ['fetch', probeFetch],
  ['fetch', probeUndiciPools],
  ['timers', probeTimers],
  ['timers', probeTimerPromises],
  ['http', probeHttp],
  ['http2', () => (require('../probes/http2') as typeof import('../probes/http2')).probeHttp2()],
  ['pg', probePg],
  ['mysql2', probeMysql2],
  ['ioredis', probeIoredis],
  ['redis', probeNodeRedis],
  ['process', probeProcesses],
  ['worker', probeWorkers],
  ['streams', probeFileStreams],
  ['cpu', probeCpu],
  ['websocket', watchWs],
  ['websocket', watchEngineIo],
  // Read now, so that a mistake in the file shows at start-up and not at the first leak.
  ['llm', () => config.pricesFile && (require('../llm/prices') as typeof import('../llm/prices')).userPrices()],
];

export function installProbes(): void {
  for (const [name, install] of PROBES) if (isProbeOn(name)) new Fuse(name).guard(install)();
  for (const watch of [watchKoa, watchHono, watchGrpcJs]) guard('routes', watch)();
}
