// A server that numbers its events lets a client come back for the rest of an answer, with `Last-Event-ID`.
import { config } from '../../../base/config';
import { createHash } from '../../../base/natives';
import { RecentMap } from '../../../base/recent-map';
import type { RequestRecord } from '../../../ledger/task';
import { clientOf, type Post } from './posts';

/** A client has seldom missed more events than this. The first is kept too. */
const MAX_EVENT_IDS = 20;
const EVENT_ID = /^id: ?(.{1,200})/m;
const HEAD_BYTES = 256;

/** By a hash of the client and an event's id, since what names a client may be its credentials. */
const resumable = new RecentMap<string, WeakRef<RequestRecord>>(config.maxLingering);
const keyOf = (client: string, id: string): string => createHash('sha256').update(`${client}\n${id}`).digest('base64');

export function noteEvent({ eventIds }: Post, chunk: unknown): void {
  const head = chunk instanceof Uint8Array ? Buffer.from(chunk.subarray(0, HEAD_BYTES)) : chunk;
  const id = EVENT_ID.exec(String(head).slice(0, HEAD_BYTES))?.[1];
  if (id !== undefined && eventIds.push(id) > MAX_EVENT_IDS) eventIds.splice(1, 1);
}

/** Call it as the POST is cancelled. */
export function awaitResume(request: RequestRecord, { eventIds }: Post): void {
  // The client of a check never comes back.
  if (request.reason !== 'client-gone' || eventIds.length === 0 || request.checkId !== undefined) return;
  const [client, ref] = [clientOf(request), new WeakRef(request)];
  for (const id of eventIds) resumable.set(keyOf(client, id), ref);
  request.cancellation?.awaitClient();
}

/** The server has accepted a GET that resumes after this event. */
export function resumed(client: string, lastEventId: string): void {
  resumable.get(keyOf(client, lastEventId))?.deref()?.cancellation?.clientCameBack();
}
