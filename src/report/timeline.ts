import { epochMs, now } from '../core/clock';
import { printable } from '../core/text';
import type { Aftermath } from '../ledger/aftermath';
import { orphanOf } from '../ledger/orphans';
import type { Task } from '../ledger/task';
import type { CancelReason, Ending, Protocol, TaskKind } from '../ledger/types';
import { adviceOn } from './advice';
import { describeLlm, type Finding, siteOf } from './findings';
import { methodLabel } from './labels';
import { addSpend, spendOf, type SpendTotal, totalOf } from './spend';

const MAX_WAITING = 20;

/** Times are milliseconds from the cancel, so what came before it is negative. */
export interface TimelineTask {
  /** `waiting`: a timer, interval or borrowed connection that has not shown work yet. */
  role: 'orphan' | 'unreleased' | 'kept' | 'stopped' | 'waiting';
  kind: TaskKind;
  target: string;
  startMs: number;
  endMs: number;
  outcome: Ending | 'running';
  site: string | null;
  advice: string | null;
  llm: Finding['llm'];
}

/** One cancelled request, as plain data. */
export interface Timeline {
  route: string;
  method: string;
  protocol: Protocol;
  reason: CancelReason;
  /** Only if one was sent. */
  status: number | null;
  /** Milliseconds since 1970. */
  cancelledAt: number;
  startMs: number;
  workMs: number;
  keptMs: number;
  cpuMs: number;
  orphans: number;
  closed: boolean;
  llm: Finding['llm'];
  traceId: string | null;
  tasks: TimelineTask[];
}

const tenths = (ms: number): number => Math.round(ms * 10) / 10;

/** Includes the calls inside the orphan that have not been settled yet. */
function spendSoFar(orphan: Task, aftermath: Aftermath): SpendTotal | undefined {
  const unsettled = [...aftermath.tasks, ...(aftermath.bills?.tasks ?? [])].filter(
    (task) => task.kind === 'llm' && !task.account?.kept && orphanOf(task) === orphan,
  );
  return unsettled.reduce((total, task) => {
    const spend = task.watcher?.spend?.(task);
    return addSpend(total, spend && totalOf(spend));
  }, spendOf.get(orphan));
}

export function timelineOf(aftermath: Aftermath): Timeline {
  const { request, cancelledAt, orphans } = aftermath;
  let spent: SpendTotal | undefined;

  function row(task: Task, role: TimelineTask['role']): TimelineTask {
    const spend = role === 'orphan' ? spendSoFar(task, aftermath) : undefined;
    spent = addSpend(spent, spend);
    const blamed = role !== 'kept' && role !== 'stopped';
    return {
      role,
      kind: task.kind,
      target: printable(task.target),
      startMs: tenths(task.startedAt - cancelledAt),
      endMs: tenths((task.endedAt ?? now()) - cancelledAt),
      outcome: task.ending ?? 'running',
      site: blamed ? siteOf(task) : null,
      advice: blamed ? adviceOn(task) : null,
      llm: describeLlm(spend),
    };
  }

  // What runs inside a spawn is shown by the spawn.
  const open = aftermath.closed ? [] : aftermath.tasks.filter((task) => !task.account!.orphan).slice(0, MAX_WAITING);
  const rest = [...(aftermath.others ?? []), ...open].filter((task) => !task.parent?.account);
  const tasks = [
    ...orphans.listed.map((task) => row(task, 'orphan')),
    ...(aftermath.unreleased ?? []).slice(0, MAX_WAITING).map((task) => row(task, 'unreleased')),
    ...rest.map((task) =>
      row(task, task.account!.kept || aftermath.routeKept ? 'kept' : task.isOpen ? 'waiting' : 'stopped'),
    ),
  ];
  return {
    route: printable(request.route),
    method: methodLabel(request.method),
    protocol: request.protocol,
    reason: request.reason!,
    status: request.status ?? null,
    cancelledAt: Math.round(epochMs(cancelledAt)),
    startMs: tenths(request.startedAt - cancelledAt),
    workMs: tenths(aftermath.workMs),
    keptMs: tenths(aftermath.keptMs),
    cpuMs: tenths(aftermath.cpuMs),
    orphans: orphans.count,
    closed: aftermath.closed,
    llm: describeLlm(spent),
    traceId: aftermath.traceId ?? null,
    tasks: tasks.toSorted((a, b) => a.startMs - b.startMs),
  };
}
