import type { Attributes } from '@opentelemetry/api';
import { printable } from '../../base/text/printable';
import type { CancellationView, RequestView, TaskView } from '../../ledger/views';
import { adviceOn } from '../findings/advice';
import { causeOf } from '../findings/causes';
import { describeLlm } from '../findings/present';
import { addSpend, spendOf, type SpendTotal } from '../findings/spend';
import { librarySiteOf, siteOf } from '../findings/store';
import { methodAttributes, providerName } from './conventions';

export const OUTCOME = 'postcancel.outcome';
export const REASON = 'postcancel.reason';

export function requestAttributes(request: RequestView): Attributes {
  const route = printable(request.currentRoute());
  const own = { 'postcancel.route': route, 'postcancel.protocol': request.protocol, [REASON]: request.reason };
  if (request.protocol === 'scope' || request.protocol === 'job') return own;
  if (request.protocol === 'grpc') return { ...own, 'rpc.system.name': 'grpc', 'rpc.method': route.slice(1) };
  return {
    ...own,
    ...methodAttributes(request.method),
    // A folded path is a guess, which the conventions do not allow here.
    'http.route': request.routeSource === 'template' ? route : undefined,
    'http.response.status_code': request.status,
  };
}

/** Not `gen_ai.usage.*`: those are a whole call's tokens, and these are only the ones after the cancel. */
function spendAttributes(spend: SpendTotal | undefined): Attributes {
  const llm = describeLlm(spend);
  if (!llm) return {};
  return {
    'postcancel.tokens.input': llm.inputTokens,
    'postcancel.tokens.output': llm.outputTokens,
    'postcancel.tokens.estimated': llm.estimatedTokens,
    'postcancel.cost_usd': llm.costUsd ?? undefined,
    'postcancel.spend': llm.summary,
  };
}

export function cancellationAttributes({
  request,
  workMs,
  keptMs,
  cpuMs,
  childCpuMs,
  orphanTasks,
  orphanCount,
  haltCount,
}: CancellationView): Attributes {
  return {
    ...requestAttributes(request),
    ...spendAttributes(
      orphanTasks.reduce<SpendTotal | undefined>((sum, task) => addSpend(sum, spendOf.get(task)), undefined),
    ),
    'postcancel.work_ms': workMs,
    'postcancel.kept_ms': keptMs,
    'postcancel.cpu_ms': cpuMs + childCpuMs,
    'postcancel.orphans': orphanCount,
    'postcancel.stopped': haltCount || undefined,
  };
}

function targetAttributes(task: TaskView, target: string): Attributes {
  if (task.kind === 'db') return { 'db.system.name': target, 'db.operation.name': task.operation };
  if (task.kind === 'process') return { 'process.executable.name': target };
  if (!['http', 'llm', 'socket', 'websocket'].includes(task.kind)) return {};
  const { spend } = task;
  const [, address, port] = /^(.*?)(?::(\d+))?$/.exec(target)!;
  return {
    ...(task.kind !== 'socket' && task.operation && methodAttributes(task.operation)),
    'server.address': address,
    'server.port': port ? Number(port) : undefined,
    'gen_ai.provider.name': spend && providerName(spend.provider, address!),
    'gen_ai.request.model': spend?.models?.requested,
    'gen_ai.response.model': spend?.models?.answered,
  };
}

export function orphanAttributes(task: TaskView): Attributes {
  const target = printable(task.target);
  const site = siteOf(task) ?? undefined;
  const [, file, line, column] = /^(.*):(\d+):(\d+)$/.exec(site ?? '') ?? [];
  return {
    ...targetAttributes(task, target),
    ...spendAttributes(spendOf.get(task)),
    ...(file && { 'code.file.path': file, 'code.line.number': Number(line), 'code.column.number': Number(column) }),
    'postcancel.kind': task.kind,
    'postcancel.target': target,
    'postcancel.before_cancel_ms': Math.max(0, task.cancellation.cancelledAt - task.startedAt),
    'postcancel.site': site,
    'postcancel.library_site': librarySiteOf(task) ?? undefined,
    'postcancel.advice': task.halted ? undefined : adviceOn(task, causeOf(task)).text,
    [OUTCOME]: task.halted ?? task.ending ?? 'running',
    [REASON]: task.request.reason,
  };
}
