import type { RequestRecord } from '../../../../ledger/task';
import type { WireProtocol } from './protocols';

interface Users {
  latest: RequestRecord;
  latestAt: number;
  formerAt: number;
}

const byProtocol = new Map<WireProtocol, Users>();

/** Notes a write to a kind of database, and tells when another request last made one, on any connection. */
export function noteUser(protocol: WireProtocol, request: RequestRecord, time: number): number {
  let users = byProtocol.get(protocol);
  if (!users) byProtocol.set(protocol, (users = { latest: request, latestAt: time, formerAt: -Infinity }));
  if (request !== users.latest) users.formerAt = users.latestAt;
  users.latest = request;
  users.latestAt = time;
  return users.formerAt;
}
