import { reserveEmitters } from '../../runtime/patching/emitters';
import { reserveCrypto, reserveFetch, reserveFileWrites, reserveTimers } from '../../runtime/patching/globals';
import type { Probe } from './probe';

/** What every library must use. These see work in a bundle too. */
// prettier-ignore
const PLATFORM: Probe[] = [
  { name: 'fetch', load: () => require('./platform/fetch'), aliases: ['undici'], reserve: reserveFetch, seesCalls: true },
  { name: 'http', load: () => require('./platform/http'), aliases: ['https'], seesCalls: true },
  { name: 'http2', load: () => require('./platform/http2'), reserve: reserveEmitters, seesCalls: true },
  { name: 'llm', load: () => require('./platform/llm') },
  { name: 'timers', load: () => require('./platform/timers'), aliases: ['timer', 'interval'], reserve: reserveTimers },
  { name: 'timers', load: () => require('./platform/timer-promises') },
  { name: 'process', load: () => require('./platform/process'), aliases: ['child_process'], seesCalls: true },
  { name: 'stdio', load: () => require('./platform/stdio'), early: true },
  { name: 'worker', load: () => require('./platform/worker') },
  { name: 'streams', load: () => require('./platform/file-streams'), aliases: ['stream'] },
  { name: 'files', load: () => require('./platform/file-writes'), aliases: ['fs'], reserve: reserveFileWrites, seesCalls: true },
  { name: 'sockets', load: () => require('./platform/sockets'), aliases: ['socket'], seesCalls: true },
  { name: 'threadpool', load: () => require('./platform/threadpool'), reserve: reserveCrypto },
  { name: 'listeners', load: () => require('./platform/listeners'), aliases: ['listener'], reserve: reserveEmitters },
  { name: 'cpu', load: () => require('./platform/cpu') },
  { name: 'sites', load: () => require('./platform/sites') },
];

// prettier-ignore
const LIBRARIES: Probe[] = [
  { name: 'express', load: () => require('./libraries/express'), forScopes: true },
  { name: 'fastify', load: () => require('./libraries/fastify'), forScopes: true, early: true },
  { name: 'hapi', load: () => require('./libraries/hapi'), packages: ['@hapi/hapi'], forScopes: true },
  { name: 'hono', load: () => require('./libraries/hono'), forScopes: true },
  { name: 'koa', load: () => require('./libraries/koa'), packages: ['koa'], forScopes: true },
  { name: 'next', load: () => require('./libraries/next') },
  { name: 'h3', load: () => require('./libraries/h3') },
  { name: 'builds', load: () => require('./libraries/builds') },
  { name: 'grpc', load: () => require('./libraries/grpc'), packages: ['@grpc/grpc-js'] },
  { name: 'websocket', load: () => require('./libraries/ws'), packages: ['ws'], aliases: ['ws'] },
  { name: 'websocket', load: () => require('./libraries/engine-io'), packages: ['engine.io'] },
  { name: 'fetch', load: () => require('./libraries/undici'), packages: ['undici'], aliases: ['undici'], seesCalls: true },
  { name: 'pg', load: () => require('./libraries/pg'), packages: ['pg', 'pg-pool'], aliases: ['db'], seesCalls: true },
  { name: 'mysql2', load: () => require('./libraries/mysql2'), packages: ['mysql2'], aliases: ['db', 'mysql'], seesCalls: true },
  { name: 'ioredis', load: () => require('./libraries/ioredis'), packages: ['ioredis'], aliases: ['db'], seesCalls: true },
  { name: 'redis', load: () => require('./libraries/redis'), packages: ['@redis/client'], aliases: ['db'], early: true, seesCalls: true },
  { name: 'mongodb', load: () => require('./libraries/mongodb'), packages: ['mongodb'], aliases: ['db'] },
  { name: 'browsers', load: () => require('./libraries/browsers') },
  { name: 'worker', load: () => require('./libraries/thread-pools'), reserve: reserveEmitters },
  { name: 'pools', load: () => require('./libraries/tarn'), packages: ['tarn'] },
  { name: 'pools', load: () => require('./libraries/generic-pool'), packages: ['generic-pool', 'sequelize-pool'] },
  { name: 'queues', load: () => require('./libraries/p-queue'), packages: ['eventemitter3'], forScopes: true },
  { name: 'queues', load: () => require('./libraries/bottleneck'), packages: ['bottleneck'], forScopes: true, early: true },
  { name: 'queues', load: () => require('./libraries/async'), packages: ['async'], forScopes: true, early: true },
  { name: 'queues', load: () => require('./libraries/fastq'), packages: ['fastq'], forScopes: true, early: true },
];

export const PROBES: Probe[] = [...PLATFORM, ...LIBRARIES];
