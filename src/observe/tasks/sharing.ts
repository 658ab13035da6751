import { guard } from '../../base/diagnostics/faults';
import { RouteTable } from '../../base/route-memory';
import { now } from '../../base/time/now';
import type { RequestRecord, Task } from '../../ledger/task';
import { OWN_WAKE_MS } from '../../ledger/thresholds';
import type { Sharing } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { whenDrained } from '../../runtime/clock';
import { storage } from '../../runtime/context/context';
import { subscribeToAct } from '../../runtime/ledger';
import type { SharingJudge } from '../../runtime/ports';
import { roleOf } from '../requests/roles';
import { laterRequestEnded, wasStartedOnce } from './started-once';

// Async context says who started a task, and not whom it serves. This finds the tasks that serve somebody else.

const MAX_LINES = 500;

interface Sites {
  shared: Set<string | null>;
  /** Those of orphans that have not been seen to be shared. */
  own: Set<string | null>;
}

/** By procedure, kind and target. */
const known = new RouteTable<Sites>();
let anyShared = false;

const keyOf = ({ request, kind, target }: TaskView): string => `${request.procedure}\n${kind}\n${target}`;
const lineOf = ({ origin }: TaskView): string | null => origin?.site ?? origin?.librarySite ?? null;

function noteLine(task: TaskView, list: keyof Sites): void {
  const [route, key, line] = [task.request.currentRoute(), keyOf(task), lineOf(task)];
  const sites = known.get(route, key) ?? { shared: new Set(), own: new Set() };
  if (sites[list].size < MAX_LINES) sites[list].add(line);
  if (list === 'shared') sites.own.delete(line);
  anyShared ||= list === 'shared';
  known.set(route, key, sites, sites.shared.size > 0);
}

/** With `cautious`, a task whose line is not known counts as shared if any line of its route and target is. */
export function isAtSharedPlace(task: TaskView, cautious = false): boolean {
  const sites = anyShared ? known.get(task.request.currentRoute(), keyOf(task)) : undefined;
  if (!sites?.shared.size) return false;
  const line = lineOf(task);
  if (line === null) return cautious || sites.own.size === 0;
  return sites.shared.has(line) || (sites.shared.has(null) && (cautious || !sites.own.has(line)));
}

/** The tasks that have just handed control back, and the live requests whose responses have moved on since. */
let turn: { openedAt: number; tasks: Task[]; moved: Set<RequestRecord> } | undefined;

function closeTurn(): void {
  const { openedAt, tasks, moved } = turn!;
  turn = undefined;
  // A request that was only waiting for its turn has a task of its own by now, or had one that has just ended.
  const unexplained = [...moved].filter(({ wokeAt }) => wokeAt < openedAt - OWN_WAKE_MS);
  // After a halt, a running call explains a response only if it began after the halt.
  const isAfterHalt = tasks.some(({ halted }) => halted);
  const gotItsTurn = ({ awaitsCall, latest }: RequestRecord): boolean =>
    awaitsCall && (!isAfterHalt || latest!.startedAt >= openedAt);
  if (unexplained.every(gotItsTurn)) return;
  for (const task of tasks) (task.orphan ?? task).share();
}

/** The task is about to hand control back to its request's code. */
export function watchWhoMoves(task: Task): void {
  turn ??= { openedAt: now(), tasks: [], moved: new Set() };
  if (!turn.tasks.includes(task)) turn.tasks.push(task);
  whenDrained(closeTurn);
}

function woke(task: Task): void {
  const mayBeWaste = task.orphan ?? (task.mode === 'waiting' && now() > task.cancellation.graceEndsAt);
  if (mayBeWaste && task.ending !== 'aborted' && storage.getStore()?.mode !== 'agent') watchWhoMoves(task);
}

/** Call it when the response of a request that is still open is written to. It does not throw. */
export const liveResponseMoved: (request: RequestRecord) => void = guard('sharing', (request) => {
  if (roleOf.get(request) === 'follower') return;
  if (turn) return void turn.moved.add(request);
  // A stream that one request opened, and whose loop now feeds another's response.
  const writer = storage.getStore()?.request;
  const tasks = writer?.cancellation && writer.tasks;
  const orphans = tasks?.filter((task) => task.isOrphan && !task.isKept && task.mode !== 'inferred');
  if (orphans?.length === 1 && !request.awaitsCall) orphans[0]!.share();
});

/** The task serves everybody, for as long as the process lives. So it is no longer the work of the request that started it. */
export function handOver(task: Task, how?: Sharing): void {
  task.share(how);
  task.discard();
}

/** Call it when the current request uses something that the task stands for, such as a worker or a session. */
export function noteUse(task: Task): void {
  const user = storage.getStore()?.request;
  if (user?.state !== 'open' || user === task.request || !task.isOpen) return;
  // A browser is a process, and the session by which it is driven.
  const started = task.kind === 'websocket' ? task.request.tasks!.filter(({ kind }) => kind === 'process') : [];
  for (const shared of [task, ...started]) handOver(shared);
}

export const sharedWork: SharingJudge = {
  sharingOf: guard('sharing', (task) => (isAtSharedPlace(task) ? 'seen' : wasStartedOnce(task) ? 'once' : undefined)),
};

export function lookForSharedWork(): void {
  subscribeToAct('sharing', {
    woke,
    completed: laterRequestEnded,
    cancelled: laterRequestEnded,
    orphaned: (task) => void (lineOf(task) !== null && noteLine(task, 'own')),
    foundShared: (task, how) => void (how === 'seen' && noteLine(task, 'shared')),
  });
}
