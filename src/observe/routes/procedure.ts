import type { Readable } from 'node:stream';
import { guard } from '../../base/diagnostics/faults';
import { privateField } from '../../base/private-field';
import { intercept } from '../../runtime/patching/patch';
import { pathOf } from './fold';

const MAX_BODY_BYTES = 64 * 1024;
const MAX_NAMES = 5;
const NAME = /^[\w./:$-]{1,100}$/;
/** Where a framework may read the body itself, and leave nothing on the request. */
const MANY_IN_ONE = /graphql|gql|mcp/i;
const MAY_NAME = /graphql|gql|mcp|trpc|batch=1/i;
const OPERATION = /^(?:query|mutation|subscription)\b\s*([_A-Za-z]\w*)?\s*[({@]|^\{\s*[_A-Za-z]/;

export type BodyHolder = Readable & { body?: unknown; headers?: Record<string, unknown> };

const bodyStart = privateField<{ chunks: Buffer[]; bytes: number }>();

/** Holds the start of a GraphQL or MCP request's body, unread, for as long as the request lives. True if it is MCP's. */
export function holdBodyIfNamed(req: BodyHolder, url: string, headers: Record<string, unknown>): boolean {
  // A session's first POST has neither of its headers yet.
  const isMcp =
    (headers['mcp-session-id'] ?? headers['mcp-protocol-version']) !== undefined ||
    headers.accept === 'application/json, text/event-stream';
  if (!isMcp && !MANY_IN_ONE.test(url)) return false;
  const held = { chunks: [] as Buffer[], bytes: 0 };
  bodyStart.set(req, held);
  intercept(req, 'push', (_, [chunk]) => {
    if (Buffer.isBuffer(chunk) && (held.bytes += chunk.length) <= MAX_BODY_BYTES) held.chunks.push(chunk);
  });
  return isMcp || /mcp/i.test(url);
}

function nameIn(call: unknown): unknown {
  const { jsonrpc, method, params, query, operationName, extensions } = (call ?? {}) as Record<string, unknown>;
  if (jsonrpc === '2.0') return method === 'tools/call' ? (params as { name?: unknown } | undefined)?.name : method;
  const document = typeof query === 'string' ? query.slice(0, MAX_BODY_BYTES).replaceAll(/#.*/g, '').trim() : '';
  // Fragments may come before the operation.
  const from = document.startsWith('fragment') ? Math.max(0, document.search(/\b(query|mutation|subscription)\b/)) : 0;
  const operation = OPERATION.exec(document.slice(from));
  return operation || extensions ? (operationName ?? operation?.[1] ?? (operation && 'anonymous')) : undefined;
}

export function bodyOf(req: BodyHolder): unknown {
  if (typeof req.body === 'object' && !Buffer.isBuffer(req.body)) return req.body;
  const held = bodyStart.get(req);
  try {
    return held && JSON.parse(Buffer.concat(held.chunks).toString());
  } catch {
    return undefined;
  }
}

function namesIn(req: BodyHolder, url: string): unknown[] {
  if (req.body === undefined && !bodyStart.get(req) && !MAY_NAME.test(url) && !req.headers?.['trpc-accept']) return [];
  const path = pathOf(url);
  const search = new URLSearchParams(url.split('?', 2)[1]);
  const isTrpc =
    path.includes('/trpc/') || (search.get('batch') === '1' && !MANY_IN_ONE.test(path)) || req.headers?.['trpc-accept'];
  if (isTrpc) return path.slice(path.lastIndexOf('/') + 1).split(/,|%2C/i);
  const inUrl = MANY_IN_ONE.test(path) && (search.has('query') || search.has('extensions'));
  return [inUrl ? Object.fromEntries(search) : bodyOf(req)]
    .flat()
    .slice(0, 100)
    .map((call) => nameIn(call));
}

/** The name of one GraphQL call. */
export const operationNameOf = (call: unknown): string | undefined =>
  [nameIn(call)].find((name): name is string => typeof name === 'string' && NAME.test(name));

/** The GraphQL operation, tRPC procedure or MCP tool. Only a name passes, and never an argument. */
export const procedureOf: (req: BodyHolder, url: string) => string | undefined = guard('routes', (req, url) => {
  const names = [
    ...new Set(namesIn(req, url).filter((name) => typeof name === 'string' && NAME.test(name))),
  ].toSorted();
  return names.length === 0 ? undefined : names.slice(0, MAX_NAMES).join() + (names.length > MAX_NAMES ? ',…' : '');
});
