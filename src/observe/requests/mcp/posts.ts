// The MCP POSTs that are open, and whose they are.
import type { RequestRecord } from '../../../ledger/task';
import { ledger } from '../../../runtime/ledger';
import { type BodyHolder, bodyOf } from '../../routes/procedure';

const FIRST_SWEEP = 1000;
/** A server with no sessions tells its clients apart by nothing else. */
const IDENTITY = ['authorization', 'cookie', 'user-agent', 'x-api-key', 'x-forwarded-for', 'forwarded'];

export interface Post {
  /** Weak, because the ledger says nothing of the end of a request that is ignored. */
  req: WeakRef<BodyHolder>;
  /** The ids of the latest events on its stream, by which its client can resume. */
  eventIds: string[];
  /** Its response has ended while its session was being deleted. */
  wasCutOff: boolean;
}

export interface Message {
  id?: unknown;
  method?: unknown;
  params?: { requestId?: unknown } | null;
}

export const openPosts: Map<RequestRecord, Post> = new Map();
let sweepAt = FIRST_SWEEP;

export function addPost(request: RequestRecord, post: Post): void {
  if (openPosts.set(request, post).size < sweepAt) return;
  for (const other of openPosts.keys()) if (other.state !== 'open') openPosts.delete(other);
  sweepAt = Math.max(FIRST_SWEEP, openPosts.size * 2);
}

export function messagesIn(post: Post): unknown {
  const req = post.req.deref();
  return req && bodyOf(req);
}

export const sessionOf = ({ exchange }: RequestRecord): string | undefined => exchange?.header?.('mcp-session-id');

export function clientOf(request: RequestRecord): string {
  const { exchange } = request;
  return JSON.stringify([
    exchange?.url,
    sessionOf(request) ?? [exchange?.peer?.(), ...IDENTITY.map((name) => exchange?.header?.(name))],
  ]);
}

export const postsOf = (client: string): [RequestRecord, Post][] =>
  [...openPosts].filter(([request]) => request.state === 'open' && clientOf(request) === client);

export function cancelPost(request: RequestRecord): void {
  // The SDK keeps the POST open, idle, until its client closes. That is no work.
  request.handlers = undefined;
  ledger.cancel(request, 'client-cancel');
  request.cancellation?.answered();
}
