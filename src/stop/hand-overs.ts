import { config } from '../base/config';
import { RouteTable } from '../base/route-memory';
import type { RequestRecord, Task } from '../ledger/task';
import { historyOf } from './history';

// A worker loop runs in the context of the request that started it, and goes on to the jobs that others add. Adding a
// job cannot be seen. What shows is a request that is answered well without having made such a call itself.

const ACCEPTED = 202;
const ANY_ROUTE = '*';

/** The latest such request: by how it was answered, and the kind of call that it did without. */
const latest = new RouteTable<Pick<RequestRecord, 'startedAt' | 'completedAt'>>();

function note(route: string, key: string, { startedAt, completedAt }: RequestRecord): void {
  latest.set(route, key, { startedAt, completedAt });
}

export function noteAnswered(request: RequestRecord): void {
  const { status = 0, route, method } = request;
  if (status >= 400 || method === 'OPTIONS' || method === 'HEAD') return;
  const { kinds } = historyOf(request);
  const changedOnlyMemory = method !== 'GET' && kinds.size === 0;
  for (const kind of config.stopKinds) {
    if (kinds.has(kind)) continue;
    note(route, `answered ${kind}`, request);
    if (status === ACCEPTED) note(route, `accepted ${kind}`, request);
    if (status === ACCEPTED || changedOnlyMemory) note(ANY_ROUTE, `answered ${kind}`, request);
  }
}

/** A request's first call is nearly always its own, so it takes more to doubt that one. */
export function followsHandOver({ request, kind, startedAt }: Task, isFirst: boolean): boolean {
  if (latest.size === 0) return false;
  const route = request.currentRoute();
  return (isFirst ? [route] : [route, ANY_ROUTE]).some((one) => {
    const giver = latest.get(one, `${isFirst ? 'accepted' : 'answered'} ${kind}`);
    return giver !== undefined && giver.completedAt > request.startedAt && giver.startedAt < startedAt;
  });
}
