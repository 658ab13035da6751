import { Breaker } from '../../base/diagnostics/breaker';
import { offTheClock } from '../../base/own-time';
import type { Task } from '../../ledger/task';
import type { Spend } from '../../ledger/types';
import type { Meter } from './meter';
import { apiOf, realtimeProviderAt } from './recognise';

const breaker = new Breaker('llm');
let meters: typeof import('./meter') | undefined;
const load = (): typeof import('./meter') => require('./meter') as typeof import('./meter');

/** A meter, for a POST that looks like an LLM's. */
export const beginMetering = breaker.whileOn(
  (task: Task, path: string, isSignedForBedrock: boolean): Meter | undefined => {
    const api = apiOf(path, task.target);
    if (!api) return undefined;
    api.isModelHost ||= isSignedForBedrock && api.family === 'bedrock';
    task.kind = 'llm';
    return new (meters ??= offTheClock(load)).Meter(task, api, breaker);
  },
);

/** For a model's WebSocket. Its frames may be compressed or masked, and are never kept, so its tokens are not known. */
export const spendOfSession = breaker.whileOn((host: string, path: string): Spend | undefined => {
  const provider = realtimeProviderAt(host, path);
  return provider
    ? { provider, model: 'realtime', input: 'unknown', output: 'unknown', costUsd: 0, avoidable: 'yes' }
    : undefined;
});

/** Paths that only models have, for a call whose body is not read. */
const ONLY_MODELS =
  /(^|\/(openai|anthropic))\/v\d\/\w+$|\/chat\/completions$|Content$|\/converse(-stream)?$|^\/api\/(generate|embed)/;

export const isModelPath = breaker.whileOn((host: string, url: string): boolean => {
  const api = apiOf(url, host);
  return api !== undefined && (api.isModelHost || ONLY_MODELS.test(url.split('?', 1)[0]!));
});
