import { logLimited } from '../../base/diagnostics/log';
import type { CancellationView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../observe/sites/waiting';
import { leftOrphans } from './recent';
import { timelineOf } from './timeline';

const MAX_TASKS_A_LINE = 10;

function fieldsOf(cancellation: CancellationView): object {
  const { route, method, reason, status, workMs, cpuMs, orphans, stopped, llm, traceId, tasks } =
    timelineOf(cancellation);
  return {
    route,
    procedure: cancellation.request.procedure,
    method,
    reason,
    status: status ?? undefined,
    workMs,
    cpuMs: cpuMs || undefined,
    orphans,
    stopped: stopped || undefined,
    tokens: llm ? llm.inputTokens + llm.outputTokens : undefined,
    costUsd: llm?.costUsd,
    spend: llm?.summary,
    trace_id: traceId ?? undefined,
    tasks: tasks
      .filter(({ role, halted }) => role === 'orphan' || role === 'unreleased' || halted)
      .slice(0, MAX_TASKS_A_LINE)
      .map(({ role, kind, target, site, librarySite, endMs, outcome, halted }) => ({
        kind,
        target,
        site,
        librarySite: librarySite ?? undefined,
        endMs,
        outcome: role === 'unreleased' ? role : (halted ?? outcome),
      })),
  };
}

function logIfLeft(cancellation: CancellationView): void {
  if (leftOrphans(cancellation))
    logLimited('warn', () => fieldsOf(cancellation), 'Work went on after the request was cancelled.');
  else if (cancellation.haltCount > 0)
    logLimited('warn', () => fieldsOf(cancellation), 'Work was stopped by POSTCANCEL_STOP.');
}

export function logOrphans(): void {
  subscribeOnceLocated('log', { closed: logIfLeft, closedAgain: logIfLeft });
}
