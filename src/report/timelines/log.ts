import { log, logLimited } from '../../base/diagnostics/log';
import type { CancellationView } from '../../ledger/views';
import { subscribeOnceLocated } from '../../observe/sites/waiting';
import { ledger } from '../../runtime/ledger';
import { atExit } from '../exit';
import { routeLabel } from '../labels';
import { leftOrphans } from './recent';
import { timelineOf } from './timeline';

const MAX_TASKS_A_LINE = 10;
const MAX_LINES_AT_EXIT = 10;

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

/** A record that is still open has had no line, and a deploy must not lose it. */
function logOpenOrphans(): void {
  const open = ledger.openRecords().filter((record) => leftOrphans(record) && !record.closed);
  for (const record of open.slice(0, MAX_LINES_AT_EXIT)) {
    record.refresh();
    log('warn', fieldsOf(record), 'The process exited while a cancelled request was still at work.');
  }
  const routes: Record<string, number> = Object.create(null);
  for (const { request } of open.slice(MAX_LINES_AT_EXIT))
    routes[routeLabel(request)] = (routes[routeLabel(request)] ?? 0) + 1;
  if (open.length > MAX_LINES_AT_EXIT)
    log('warn', { routes }, 'More cancelled requests were still at work at the exit, on these routes.');
}

export function logOrphans(): void {
  atExit(logOpenOrphans);
  subscribeOnceLocated('log', { closed: logIfLeft, closedAgain: logIfLeft });
}
