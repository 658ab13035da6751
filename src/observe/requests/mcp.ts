// MCP's `notifications/cancelled` comes in a POST of its own, and cancels the POST that carries the call it names.
import { guard } from '../../base/diagnostics/faults';
import type { RequestRecord } from '../../ledger/task';
import { ledger, subscribeToAct } from '../../runtime/ledger';
import { bodyOf, type BodyHolder } from '../routes/procedure';

const ACCEPTED = 202;
const FIRST_SWEEP = 1000;
/** A server with no sessions tells its clients apart by nothing else. */
const IDENTITY = ['authorization', 'cookie', 'user-agent', 'x-api-key', 'x-forwarded-for', 'forwarded'];

interface Post {
  /** Weak, because the ledger says nothing of the end of a request that is ignored. */
  req: WeakRef<BodyHolder>;
  address: string | undefined;
}

interface Message {
  id?: unknown;
  method?: unknown;
  params?: { requestId?: unknown } | null;
}

const open = new Map<RequestRecord, Post>();
let sweepAt = 0;

function messagesIn(post: Post): unknown {
  const req = post.req.deref();
  return req && bodyOf(req);
}

function clientOf({ exchange }: RequestRecord, { address }: Post): string {
  const header = (name: string): string | undefined => exchange?.header?.(name);
  return JSON.stringify([
    exchange?.url,
    header('mcp-session-id') ?? [address, ...IDENTITY.map((name) => header(name))],
  ]);
}

/** The server's 202 shows that it has accepted the notification's session and credentials. */
function completed(request: RequestRecord): void {
  const post = open.get(request);
  if (!post || !open.delete(request) || request.status !== ACCEPTED) return;
  const client = clientOf(request, post);
  for (const message of [messagesIn(post)].flat() as (Message | undefined)[]) {
    const id = message?.method === 'notifications/cancelled' ? message.params?.requestId : undefined;
    if (id === undefined) continue;
    const named = [...open].filter(
      ([other, its]) =>
        other.state === 'open' &&
        clientOf(other, its) === client &&
        (messagesIn(its) as Message | undefined)?.id === id,
    );
    // With two, one is another client's.
    if (named.length === 1) cancel(named[0]![0]);
  }
}

function cancel(request: RequestRecord): void {
  // The SDK keeps the POST open, idle, until its client closes. That is no work.
  request.handlers = undefined;
  ledger.cancel(request, 'client-cancel');
  request.cancellation?.answered();
}

export const watchMcpPost = guard('mcp', (request: RequestRecord, req: BodyHolder, address: string | undefined) => {
  if (sweepAt === 0) subscribeToAct('mcp', { completed, cancelled: (gone) => void open.delete(gone) });
  if (open.set(request, { req: new WeakRef(req), address }).size < sweepAt) return;
  for (const other of open.keys()) if (other.state !== 'open') open.delete(other);
  sweepAt = Math.max(FIRST_SWEEP, open.size * 2);
});
