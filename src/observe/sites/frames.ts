import { dirname, sep } from 'node:path';
import { readFileSync } from '../../base/natives';
import { printable } from '../../base/text/printable';
import { packageOf, pathInPackages } from '../../runtime/patching/libraries';
import { findOriginal } from './large-maps';
import { originalPositionIfQuick, type Position, toPath } from './source-maps';

const MAX_CACHED_FRAMES = 5000;
// Prisma can copy its runtime beside the user's code.
const COPIED_RUNTIME = /[\\/]runtime[\\/](client|library)\.js$/;
// Beyond a router's frames lies the `next()` of some earlier middleware, which is not the line to fix.
const DISPATCHER = /^(router\/|express\w*\/lib\/router|koa-compose|hono\/.*compose|fastify\/lib\/hooks)/;
/** They only run, retry or hand on a call that some other library makes. */
const CARRIERS =
  'p-(cancelable|retry|queue|limit|timeout|map|all)|(async-|promise-)?retry(-as-promised)?|async|fastq|bottleneck|bluebird|lodash.*|tslib|eventemitter3|rxjs|effect|neverthrow|opossum|cockatiel|zone.js|@nestjs/(core|common)|@babel/runtime|regenerator-runtime|core-js(-pure)?';
const CARRIER = new RegExp(`^(${CARRIERS})$`);
/** Clients, drivers, frameworks and plumbing. They make calls for others, and the line to fix is their caller's. */
const GENERIC = new RegExp(
  `^(${[
    'undici|axios|got|ky|ofetch|gaxios|wretch|superagent|needle|request|@cypress/request|(node|cross|isomorphic|minipass)-fetch(-native)?',
    'make-fetch-happen|follow-redirects|cacheable-request|http2-wrapper|@szmarczak/.*|agent-base|agentkeepalive|.*-proxy-agent|@whatwg-node/.*|ws',
    'openai|@anthropic-ai/.*|@google/genai|ai|@ai-sdk/.*|@langchain/(core|openai|anthropic)|@aws-sdk/.*|@smithy/.*|@grpc/.*',
    'pg|pg-(pool|protocol|cursor)|postgres|mysql2?|mariadb|mongodb|ioredis|redis|@redis/.*|memjs|memcached|nodemailer|tedious',
    'pg-(promise|query-stream)|spex|kysely|mongoose|kareem|mquery|typeorm|objection|slonik|@(slonik|mikro-orm|databases|elastic|clickhouse|opensearch-project)/.*',
    'puppeteer(-core)?|@puppeteer/.*|playwright(-core)?|piscina|tinypool|graphql-request|replicate|@fal-ai/.*|@modelcontextprotocol/.*',
    'knex|sequelize(-pool)?|drizzle-orm|@prisma/.*|tarn|generic-pool|sharp|bcrypt',
    'express\\d?|fastify|koa|hono|@hono/node-server|@hapi/.*|h3|next|compression|on-headers|on-finished',
    CARRIERS,
    'readable-stream|graceful-fs|lazystream|streamx|pump|compress-commons|(zip|tar|crc32)-stream|archiver-utils|busboy|execa|cross-spawn|@opentelemetry/.*|dd-trace|@sentry/.*',
  ].join('|')})$`,
);
// When the agent is bundled into the host, this file is the bundle, and only a source map tells the two apart.
const AGENT_FOLDER =
  typeof __filename === 'string' && /agent[\\/]serving\.js$/.test(__filename) ? dirname(__dirname) + sep : undefined;

export type Frame =
  | { owner: 'internal' }
  | { owner: 'dispatcher' }
  /** Its source map is being read. */
  | { owner: 'pending' }
  | { owner: 'user'; site: string }
  /** A generic one has no site. */
  | { owner: 'library'; package: string | null; site: string | null; isCarrier?: boolean };

const INTERNAL: Frame = { owner: 'internal' };
const PENDING: Frame = { owner: 'pending' };
const frames = new Map<string, Frame>();

function versionIn(folder: string): string {
  try {
    return `@${(JSON.parse(readFileSync(`${folder}/package.json`, 'utf8')) as { version?: string }).version ?? 'unknown'}`;
  } catch {
    return ''; // A bundle's map names packages that are not on this machine.
  }
}

/** Undefined for the user's own code. */
function foreignFrame({ file, line }: Position): Frame | undefined {
  const path = pathInPackages(file);
  const name = packageOf(path);
  if ((AGENT_FOLDER && file.startsWith(AGENT_FOLDER)) || name === 'postcancel') return INTERNAL;
  if (DISPATCHER.test(path)) return { owner: 'dispatcher' };
  if (path === '') return COPIED_RUNTIME.test(file) ? { owner: 'library', package: null, site: null } : undefined;
  const inPackage = path.slice(name.length);
  const site = GENERIC.test(name)
    ? null
    : `${printable(name + versionIn(file.slice(0, -inPackage.length)) + inPackage, 500)}:${line}`;
  return { owner: 'library', package: printable(name), site, isCarrier: CARRIER.test(name) };
}

const frameAt = (position: Position): Frame =>
  foreignFrame(position) ?? {
    owner: 'user',
    site: `${printable(position.file, 500)}:${position.line}:${position.column}`,
  };

/** What is needed of a frame of a stack. V8's own would pin its function and receiver. */
export type Call = Pick<
  NodeJS.CallSite,
  'getFileName' | 'getLineNumber' | 'getColumnNumber' | 'getFunctionName' | 'isAsync'
>;

/** Whose code a frame of a stack is in. */
export function classify(call: Call): Frame {
  const name = call.getFileName();
  if (!name || name.startsWith('node:')) return INTERNAL;
  const line = call.getLineNumber() ?? 1;
  const column = call.getColumnNumber() ?? 1;
  const key = `${name}:${line}:${column}`;
  const known = frames.get(key);
  if (known) return known;

  if (frames.size >= MAX_CACHED_FRAMES) frames.clear();
  const generated = { file: toPath(name), line, column };
  const original = foreignFrame(generated) ? generated : originalPositionIfQuick(generated);
  frames.set(key, original ? frameAt(original) : PENDING);
  if (!original) findOriginal(generated, (found) => frames.set(key, frameAt(found)));
  return frames.get(key)!;
}
