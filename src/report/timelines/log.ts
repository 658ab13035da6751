import { subscribe } from '../../books/ledger';
import { logLimited } from '../../diagnostics/log';
import type { AftermathView } from '../../ledger/views';
import { leftOrphans } from './recent';
import { timelineOf } from './timeline';

const MAX_TASKS_A_LINE = 10;

function fieldsOf(aftermath: AftermathView): object {
  const { route, method, reason, status, workMs, cpuMs, orphans, llm, traceId, tasks } = timelineOf(aftermath);
  return {
    route,
    method,
    reason,
    status: status ?? undefined,
    workMs,
    cpuMs: cpuMs || undefined,
    orphans,
    tokens: llm ? llm.inputTokens + llm.outputTokens : undefined,
    costUsd: llm?.costUsd,
    spend: llm?.summary,
    trace_id: traceId ?? undefined,
    tasks: tasks
      .filter(({ role }) => role === 'orphan' || role === 'unreleased')
      .slice(0, MAX_TASKS_A_LINE)
      .map(({ role, kind, target, site, endMs, outcome }) => ({
        kind,
        target,
        site,
        endMs,
        outcome: role === 'unreleased' ? role : outcome,
      })),
  };
}

export function logOrphans(): void {
  subscribe('log', {
    closed(aftermath) {
      if (leftOrphans(aftermath))
        logLimited('warn', () => fieldsOf(aftermath), 'Work went on after the request was cancelled.');
    },
  });
}
