import { subscribe } from '../core/books';
import { Budget } from '../core/budget';
import { now } from '../core/clock';
import { isProbeOn } from '../core/fuse';
import type { Task } from '../ledger/task';

const SUSPECT_FOR_MS = 15 * 60_000;
const MAX_SUSPECT_ROUTES = 500;

// A quiet service gets a site for its very first leak. A busy one pays for stacks only where they are of use.
const anyTask = new Budget(200, 10);
const suspectTask = new Budget(5000, 500);

/** For each route that has leaked, the kinds of task that did so, and until when they are of interest. */
const suspects = new Map<string, Map<string, number>>();

// Whether a call is an LLM's is settled only at the cancel.
const family = (kind: string): string => (kind === 'llm' ? 'http' : kind);

function suspect({ request, kind }: Task): void {
  const kinds = suspects.get(request.route) ?? new Map<string, number>();
  suspects.delete(request.route);
  if (suspects.size >= MAX_SUSPECT_ROUTES) suspects.delete(suspects.keys().next().value!);
  suspects.set(request.route, kinds.set(family(kind), now() + SUSPECT_FOR_MS));
}

subscribe('sites', { suspected: suspect, orphaned: suspect });

/** Whether the task is of a kind that has leaked on its route, or its request is cancelled or being checked. */
function isSuspect({ request, kind, startedAt }: Task): boolean {
  if (request.state === 'cancelled' || request.checkId !== undefined) return true;
  return suspects.size > 0 && (suspects.get(request.currentRoute())?.get(family(kind)) ?? 0) > startedAt;
}

export function deservesStack(task: Task): boolean {
  const time = task.startedAt;
  return isProbeOn('sites') && ((isSuspect(task) && suspectTask.take(time)) || anyTask.take(time));
}
