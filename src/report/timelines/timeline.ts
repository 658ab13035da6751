import { printable } from '../../base/text/printable';
import { epochMs, now } from '../../base/time/now';
import type { CancelReason, Ending, HandlerState, Protocol, StopAction, TaskKind } from '../../ledger/types';
import type { CancellationView, TaskView } from '../../ledger/views';
import { adviceOn, libraryOf } from '../findings/advice';
import { type Cause, causeOf, heldCauseOf } from '../findings/causes';
import { describeReports, type DownstreamFields } from '../findings/downstream';
import { describeLlm, type Finding } from '../findings/present';
import { addSpend, spendOf, type SpendTotal, totalOf } from '../findings/spend';
import { needsStopSetting, widenedStop } from '../findings/stop-advice';
import { librarySiteOf, siteOf } from '../findings/store';
import { methodLabel } from '../labels';
import type { StopSetting } from '../stop-setting';
import { traceIdOf } from '../trace-ids';

const MAX_WAITING = 20;

/** Times are milliseconds from the cancel, so what came before it is negative. */
export interface TimelineTask extends DownstreamFields {
  /** `waiting`: a task, such as a timer or a borrowed connection, that has not shown work yet. */
  role: 'orphan' | 'unreleased' | 'kept' | 'stopped' | 'waiting';
  kind: TaskKind;
  target: string;
  /** The HTTP method or SQL verb. */
  operation: string | null;
  startMs: number;
  endMs: number;
  outcome: Ending | 'running';
  /** What stop mode did to it. */
  halted: StopAction | null;
  site: string | null;
  librarySite: string | null;
  /** The package whose API the line calls. */
  library: string | null;
  cause: Cause | null;
  advice: string | null;
  llm: Finding['llm'];
}

/** One cancelled request, as plain data. */
export interface Timeline {
  /** The same each time that a request's timeline is made. */
  id: string;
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
  /** How many of those are not among `tasks`. */
  unlisted: number;
  /** How many tasks stop mode stopped or refused. */
  stopped: number;
  closed: boolean;
  handler: HandlerState;
  llm: Finding['llm'];
  traceId: string | null;
  /** With which stop mode would end its leaks, or some of them. */
  stop: StopSetting | null;
  tasks: TimelineTask[];
}

export const idOf = ({ cancelledAt }: CancellationView): string => `${process.pid}-${cancelledAt}`;

const tenths = (ms: number): number => Math.round(ms * 10) / 10;

/** Includes the calls inside the orphan that have not been settled yet. */
function spendSoFar(orphan: TaskView, cancellation: CancellationView): SpendTotal | undefined {
  return cancellation.unpriced
    .filter((task) => task.orphan === orphan)
    .reduce((total, { spend }) => addSpend(total, spend && totalOf(spend)), spendOf.get(orphan));
}

export function timelineOf(cancellation: CancellationView): Timeline {
  const { request, cancelledAt, orphanTasks, orphanCount } = cancellation;
  let spent: SpendTotal | undefined;

  function row(task: TaskView, role: TimelineTask['role']): TimelineTask {
    const spend = role === 'orphan' ? spendSoFar(task, cancellation) : undefined;
    spent = addSpend(spent, spend);
    const blamed = role !== 'kept' && role !== 'stopped';
    const cause = !blamed ? null : role === 'unreleased' ? heldCauseOf(task) : causeOf(task);
    return {
      role,
      kind: task.kind,
      target: printable(task.target),
      operation: (task.kind !== 'timer' && task.operation && printable(task.operation, 20)) || null,
      startMs: tenths(task.startedAt - cancelledAt),
      endMs: tenths((task.endedAt ?? now()) - cancelledAt),
      outcome: task.ending ?? 'running',
      halted: task.halted ?? null,
      site: blamed ? siteOf(task) : null,
      librarySite: blamed ? librarySiteOf(task) : null,
      library: (blamed && libraryOf(task)) || null,
      cause,
      advice: cause && adviceOn(task, cause).text,
      llm: describeLlm(spend),
      ...describeReports(task.kind, task.downstream),
    };
  }

  // What runs inside a spawn is shown by the spawn.
  const open = cancellation.closed
    ? []
    : cancellation.tasks
        .filter((task) => !task.isOrphan && !cancellation.unreleased?.includes(task))
        .slice(0, MAX_WAITING);
  const rest = [...(cancellation.others ?? []), ...open].filter((task) => !task.isNested || task.halted);
  const tasks = [
    ...orphanTasks.map((task) => row(task, 'orphan')),
    ...(cancellation.unreleased ?? []).filter((task) => !task.isKept).map((task) => row(task, 'unreleased')),
    ...rest.map((task) =>
      row(task, task.isKept || cancellation.routeKept ? 'kept' : task.isOpen ? 'waiting' : 'stopped'),
    ),
  ];
  const leaks = [...orphanTasks, ...(cancellation.unreleased ?? []), ...open.filter(({ kind }) => kind === 'interval')];
  const kinds = leaks.filter((task) => !task.isKept && needsStopSetting(task)).map(({ kind }) => kind);
  return {
    id: idOf(cancellation),
    route: printable(request.route),
    method: methodLabel(request.method),
    protocol: request.protocol,
    reason: request.reason!,
    status: request.status ?? null,
    cancelledAt: Math.round(epochMs(cancelledAt)),
    startMs: tenths(request.startedAt - cancelledAt),
    workMs: tenths(cancellation.workMs),
    keptMs: tenths(cancellation.keptMs),
    cpuMs: tenths(cancellation.cpuMs + cancellation.childCpuMs),
    orphans: orphanCount,
    unlisted: Math.max(0, orphanCount - orphanTasks.filter(({ isRepeat }) => !isRepeat).length),
    stopped: cancellation.haltCount,
    closed: cancellation.closed,
    handler: cancellation.handler,
    llm: describeLlm(spent),
    traceId: traceIdOf.get(cancellation) ?? null,
    stop: kinds.length > 0 ? widenedStop(request.route, kinds) : null,
    tasks: tasks.toSorted((a, b) => a.startMs - b.startMs),
  };
}
