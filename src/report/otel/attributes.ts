import type { Attributes } from '@opentelemetry/api';
import { printable } from '../../core/text';
import type { Aftermath } from '../../ledger/aftermath';
import type { RequestRecord } from '../../ledger/request';
import type { Task } from '../../ledger/task';
import { adviceOn } from '../advice';
import { describeLlm, siteOf } from '../findings';
import { addSpend, spendOf, type SpendTotal } from '../spend';

export const OUTCOME = 'postcancel.outcome';
export const REASON = 'postcancel.reason';

export function requestAttributes(request: RequestRecord): Attributes {
  const route = printable(request.currentRoute());
  const own = { 'postcancel.route': route, 'postcancel.protocol': request.protocol, [REASON]: request.reason };
  if (request.protocol === 'scope' || request.protocol === 'job') return own;
  if (request.protocol === 'grpc') return { ...own, 'rpc.system.name': 'grpc', 'rpc.method': route.slice(1) };
  return {
    ...own,
    'http.request.method': printable(request.method, 20),
    'http.route': route,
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

export function aftermathAttributes({ request, workMs, keptMs, cpuMs, orphans }: Aftermath): Attributes {
  return {
    ...requestAttributes(request),
    ...spendAttributes(
      orphans.listed.reduce<SpendTotal | undefined>((sum, task) => addSpend(sum, spendOf.get(task)), undefined),
    ),
    'postcancel.work_ms': workMs,
    'postcancel.kept_ms': keptMs,
    'postcancel.cpu_ms': cpuMs,
    'postcancel.orphans': orphans.count,
  };
}

function targetAttributes(task: Task, target: string): Attributes {
  if (task.kind === 'db') return { 'db.system.name': target, 'db.operation.name': task.operation };
  if (task.kind === 'process') return { 'process.executable.name': target };
  if (task.kind !== 'http' && task.kind !== 'llm') return {};
  const [, address, port] = /^(.*?)(?::(\d+))?$/.exec(target)!;
  return {
    'http.request.method': task.operation,
    'server.address': address,
    'server.port': port ? Number(port) : undefined,
    'gen_ai.provider.name': task.account!.spend?.provider,
    'gen_ai.request.model': task.account!.spend?.model,
  };
}

export function orphanAttributes(task: Task): Attributes {
  const target = printable(task.target);
  const site = siteOf(task) ?? undefined;
  const [, file, line, column] = /^(.*):(\d+):(\d+)$/.exec(site ?? '') ?? [];
  return {
    ...targetAttributes(task, target),
    ...spendAttributes(spendOf.get(task)),
    ...(file && { 'code.file.path': file, 'code.line.number': Number(line), 'code.column.number': Number(column) }),
    'postcancel.kind': task.kind,
    'postcancel.target': target,
    'postcancel.site': site,
    'postcancel.advice': adviceOn(task),
    [OUTCOME]: task.ending ?? 'running',
    [REASON]: task.request.reason,
  };
}
