// MCP over streamable HTTP. A call's client can leave in other requests than the POST that carries the call.
import { guard } from '../../../base/diagnostics/faults';
import type { OutcomeKeeper } from '../../../ledger/request';
import type { RequestRecord } from '../../../ledger/task';
import { ledger, subscribeToAct } from '../../../runtime/ledger';
import { intercept } from '../../../runtime/patching/patch';
import type { BodyHolder } from '../../routes/procedure';
import {
  addPost,
  cancelPost,
  clientOf,
  type Message,
  messagesIn,
  openPosts,
  type Post,
  postsOf,
  sessionOf,
} from './posts';
import { awaitResume, noteEvent, resumed } from './resumes';
import { clientIsBack, clientLeft, keepIntervals } from './sessions';

const ACCEPTED = 202;

let hasSeenMcp = false;
/** The clients whose DELETE has had no answer yet. */
const deleting = new Set<string>();

/** The server's 202 shows that it has accepted the session and credentials of a `notifications/cancelled`. */
function completed(request: RequestRecord): void {
  const post = openPosts.get(request);
  if (!post || !openPosts.delete(request) || request.status !== ACCEPTED) return;
  for (const message of [messagesIn(post)].flat() as (Message | undefined)[]) {
    const id = message?.method === 'notifications/cancelled' ? message.params?.requestId : undefined;
    if (id === undefined) continue;
    const named = postsOf(clientOf(request)).filter(
      ([, other]) => (messagesIn(other) as Message | undefined)?.id === id,
    );
    // With two, one is another client's.
    if (named.length === 1) cancelPost(named[0]![0]);
  }
}

function cancelled(request: RequestRecord): void {
  const post = openPosts.get(request);
  if (post && openPosts.delete(request)) awaitResume(request, post);
}

/** Sees a request's outcome before the ledger does, even on a route that is ignored. */
const keeperOf = (putsOff: OutcomeKeeper['putsOff']): OutcomeKeeper => ({ putsOff: guard('mcp', putsOff) });

/** A server ends the session's streams before it answers the DELETE, which would make them look complete. */
function postEnding(request: RequestRecord, post: Post, outcome: string): boolean {
  post.wasCutOff ||= outcome === 'completed' && deleting.size > 0 && deleting.has(clientOf(request));
  if (post.wasCutOff || outcome !== 'completed' || !request.tasks?.length) return post.wasCutOff;
  const session = sessionOf(request) ?? request.exchange?.sentHeader?.('mcp-session-id');
  if (session) keepIntervals(session, request);
  return false;
}

function deleteEnding(request: RequestRecord, client: string): undefined {
  const route = request.currentRoute();
  const wasAccepted = request.status! < 300;
  deleting.delete(client);
  if (wasAccepted) clientLeft(sessionOf(request)!, route, true);
  for (const [other, post] of postsOf(client)) {
    const { wasCutOff } = post;
    post.wasCutOff = false;
    if (wasAccepted) cancelPost(other);
    else if (wasCutOff) ledger.complete(other);
  }
}

function streamEnding(request: RequestRecord, outcome: string): undefined {
  if (outcome === 'client-gone') clientLeft(sessionOf(request)!, request.currentRoute(), false);
}

/** `response` is what the host writes to. */
export const watchMcpPost = guard('mcp', (request: RequestRecord, req: BodyHolder, response: object) => {
  if (!request.exchange) return;
  if (!hasSeenMcp) subscribeToAct('mcp', { completed, cancelled });
  hasSeenMcp = true;
  // A socket remembers its address once asked, and cannot tell it once closed.
  request.exchange.peer?.();
  const post: Post = { req: new WeakRef(req), eventIds: [], wasCutOff: false };
  addPost(request, post);
  request.exchange.keeper = keeperOf(postEnding.bind(undefined, request, post));
  intercept(response, 'write', guard('mcp', noteWritten.bind(undefined, post)));
  clientIsBack(sessionOf(request) ?? '');
});

const noteWritten = (post: Post, _: unknown, [chunk]: unknown[]): void => noteEvent(post, chunk);

function noteAnswer(client: string, lastEventId: string, _: unknown, [head]: unknown[]): void {
  const status = typeof head === 'number' ? head : ((head as Record<string, unknown> | undefined)?.[':status'] ?? 200);
  if (Number(status) === 200) resumed(client, lastEventId);
}

const watchControl = guard('mcp', (request: RequestRecord, response: object) => {
  const [session, lastEventId] = [sessionOf(request), request.exchange?.header?.('last-event-id')];
  if (!session && !lastEventId) return;
  const client = clientOf(request);
  if (session && request.method === 'DELETE') {
    deleting.add(client);
    request.exchange!.keeper = keeperOf(deleteEnding.bind(undefined, request, client));
  }
  if (request.method !== 'GET') return;
  if (session) request.exchange!.keeper = keeperOf(streamEnding.bind(undefined, request));
  if (session) clientIsBack(session);
  for (const method of lastEventId ? ['writeHead', 'respond'] : [])
    intercept(response, method, guard('mcp', noteAnswer.bind(undefined, client, lastEventId!)));
});

/** For any request that is no POST. */
export function watchMcpControl(request: RequestRecord, response: object): void {
  if (hasSeenMcp) watchControl(request, response);
}
