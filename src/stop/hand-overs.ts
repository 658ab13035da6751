import { config } from '../base/config';
import { RecentMap } from '../base/recent-map';
import type { RequestRecord, Task } from '../ledger/task';
import { historyOf } from './history';

// A worker loop runs in the context of the request that started it, and goes on to the jobs that others add. Adding a
// job cannot be seen. What shows is a request that is answered well without having made such a call itself.

const MAX_PLACES = 2000;
const ACCEPTED = 202;
const ANY_ROUTE = '*';

/** The latest such request: by how it was answered, its route, and the kind of call that it did without. */
const latest = new RecentMap<string, Pick<RequestRecord, 'startedAt' | 'completedAt'>>(MAX_PLACES);

function note(key: string, { startedAt, completedAt }: RequestRecord): void {
  latest.set(key, { startedAt, completedAt });
}

export function noteAnswered(request: RequestRecord): void {
  const { status = 0, route, method } = request;
  if (status >= 400 || method === 'OPTIONS' || method === 'HEAD') return;
  const { kinds } = historyOf(request);
  const changedOnlyMemory = method !== 'GET' && kinds.size === 0;
  for (const kind of config.stopKinds) {
    if (kinds.has(kind)) continue;
    note(`answered ${route} ${kind}`, request);
    if (status === ACCEPTED) note(`accepted ${route} ${kind}`, request);
    if (status === ACCEPTED || changedOnlyMemory) note(`answered ${ANY_ROUTE} ${kind}`, request);
  }
}

/** A request's first call is nearly always its own, so it takes more to doubt that one. */
export function followsHandOver({ request, kind, startedAt }: Task, isFirst: boolean): boolean {
  if (latest.size === 0) return false;
  const route = request.currentRoute();
  const keys = isFirst ? [`accepted ${route}`] : [`answered ${route}`, `answered ${ANY_ROUTE}`];
  return keys.some((key) => {
    const giver = latest.get(`${key} ${kind}`);
    return giver !== undefined && giver.completedAt > request.startedAt && giver.startedAt < startedAt;
  });
}
