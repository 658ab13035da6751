import { logLimited } from '../../diagnostics/log';
import type { AftermathView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../sites/waiting';
import { leftOrphans } from './recent';
import { timelineOf } from './timeline';

const MAX_TASKS_A_LINE = 10;

function fieldsOf(aftermath: AftermathView): object {
  const { route, method, reason, status, workMs, cpuMs, orphans, stopped, llm, traceId, tasks } = timelineOf(aftermath);
  return {
    route,
    procedure: aftermath.request.procedure,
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

function logIfLeft(aftermath: AftermathView): void {
  if (leftOrphans(aftermath))
    logLimited('warn', () => fieldsOf(aftermath), 'Work went on after the request was cancelled.');
  else if (aftermath.haltCount > 0)
    logLimited('warn', () => fieldsOf(aftermath), 'Work was stopped by POSTCANCEL_STOP.');
}

export function logOrphans(): void {
  subscribeOnceLocated('log', { closed: logIfLeft, closedAgain: logIfLeft });
}
