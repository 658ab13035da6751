import { Breaker } from '../../base/diagnostics/breaker';
import { offTheClock } from '../../base/own-time';
import type { Task } from '../../ledger/task';
import type { Spend } from '../../ledger/types';
import { asBuffer } from './held';
import { providerIdAt } from './hosts';
import type { Meter } from './meter';
import type { JobApi } from './job-apis';
import type { PrintedUsage } from './printed';
import { apiOf, type Header, opaqueApiOf, realtimeProviderAt } from './recognise';

const breaker = new Breaker('llm');
let meters: typeof import('./meter') | undefined;
const load = (): typeof import('./meter') => require('./meter') as typeof import('./meter');

/** A meter, for a POST that looks like an LLM's. */
export const beginMetering = breaker.whileOn(
  (task: Task, path: string, header: Header, jobApi?: JobApi): Meter | undefined => {
    const api =
      apiOf(path, task.target, header) ??
      (jobApi?.provider ? opaqueApiOf(jobApi.provider, jobApi.fields?.(path.split('?', 1)[0]!)) : undefined);
    if (!api) return undefined;
    // Over HTTP/2 a call leaves before its body is known, and this is all the proof that there is by then.
    api.isModelHost ||= api.family === 'bedrock' && header('authorization')?.includes('/bedrock/aws4_request') === true;
    task.kind = 'llm';
    return new (meters ??= offTheClock(load)).Meter(task, api, breaker);
  },
);

/** A meter for a call that asks about a job, in whose answer the job's usage may come. */
export const meterPoll = breaker.whileOn(
  (task: Task, { api }: Meter): Meter =>
    new meters!.Meter(task, { ...api, isOpaque: true, isPoll: true, neededFields: undefined }, breaker),
);

const MAY_STATE_USAGE = /json|event-?stream/;

/** A meter for the answer of a cancelled request's call that did not look like a model's. */
export const meterAnswer = breaker.whileOn((task: Task, path: string, header: Header): Meter | undefined => {
  const type = header('content-type') ?? '';
  // A GET that is answered whole may only fetch the record of an earlier call.
  if (!(task.operation === 'POST' ? MAY_STATE_USAGE.test(type) : type.includes('event-stream'))) return undefined;
  const api = { ...opaqueApiOf(providerIdAt(task.target, path)), isPoll: true, needsUsage: true };
  return new (meters ??= offTheClock(load)).Meter(task, api, breaker);
});

/** A reader for what a cancelled request's child process prints, in case that is an agent. */
export const meterOutput = breaker.whileOn((task: Task, commandLine: string[]): PrintedUsage => {
  const printed = offTheClock(() => require('./printed') as typeof import('./printed'));
  return new printed.PrintedUsage(task, commandLine, breaker);
});

/** For a model's WebSocket. Its frames may be compressed or masked, and are never kept, so its tokens are not known. */
export const spendOfSession = breaker.whileOn((host: string, path: string): Spend | undefined => {
  const provider = realtimeProviderAt(host, path);
  return provider
    ? { provider, model: 'realtime', input: 'unknown', output: 'unknown', costUsd: 0, avoidable: 'yes' }
    : undefined;
});

/** Paths that few but models have. */
const ONLY_MODELS =
  /(^|\/(openai|anthropic))\/v\d\/\w+$|\/chat\/completions$|Content$|\/converse(-stream)?$|^\/api\/(generate|embed)/;

/** For a POST outside every request. Where its host is not known, it stays plain HTTP until its body names a model. */
export const meterUnowned = breaker.whileOn((task: Task, url: string, header: Header): Meter | undefined => {
  const api = apiOf(url, task.target, header);
  if (!api || (!api.isModelHost && !ONLY_MODELS.test(url.split('?', 1)[0]!))) return undefined;
  if (api.isModelHost) task.kind = 'llm';
  return new (meters ??= offTheClock(load)).Meter(task, { ...api, isUnowned: true }, breaker);
});

export function namesModel(chunk: unknown): boolean {
  const text = typeof chunk === 'string' ? chunk : asBuffer(chunk);
  return ['"model"', '"contents"', '"messages"'].some((field) => text?.includes(field));
}
