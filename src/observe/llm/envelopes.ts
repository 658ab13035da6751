// What a message may say beside any format's text: an error, a job's status, or a usage in a place of its own.
import { type Json, type LlmEvent, reportOf, typeOf } from './event';
import { hasTokenCount, inner } from './usage-fields';

/** Some providers and gateways refuse a call with status 200. The third form is MiniMax's. */
export const isError = (json: Json): boolean =>
  Boolean(json.error ?? json.response?.error) ||
  /^(error|response\.failed)$/.test(typeOf(json)) ||
  json.base_resp?.status_code > 0 ||
  json.success === false;

const asString = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

export function jobIn(json: Json): LlmEvent['job'] {
  const job = json.interaction ?? json.response ?? json;
  const { status, object = 'response' } = job;
  if (typeof status !== 'string' || !/^(response|interaction|thread\.run)$/.test(String(object))) return undefined;
  return {
    id: asString(job.request_id ?? job.interaction_id ?? job.id),
    status,
    streamUrl: asString(job.urls?.stream),
  };
}

const MAX_DEPTH = 2;
const MAX_KEYS = 50;
const NAMES: [RegExp, string][] = [
  [/^(prompt|input)_?tokens?(_?count)?$/i, 'prompt_tokens'],
  [/^(completion|output)_?tokens?(_?count)?$/i, 'completion_tokens'],
  [/^total_?tokens?(_?count)?$/i, 'total_tokens'],
];

/** A usage under any likely name, near the top of the message. Counts that are not known keep their names. */
export function usageFurtherIn(json: Json, depth = 0): LlmEvent | undefined {
  const entries = Array.isArray(json) ? [] : Object.entries(inner(json)).slice(0, MAX_KEYS);
  const [, usage] = entries.find(([key, value]) => /usage/i.test(key) && hasTokenCount(value)) ?? [];
  if (usage) {
    const renamed = Object.entries(inner(usage)).map(([key, count]) => [
      NAMES.find(([pattern]) => pattern.test(key))?.[1] ?? key,
      count,
    ]);
    const model = asString(json.model);
    return { report: reportOf('chat', Object.fromEntries(renamed)), ...(model && { model }) };
  }
  for (const [, value] of depth < MAX_DEPTH ? entries : []) {
    const found = typeof value === 'object' && usageFurtherIn(value, depth + 1);
    if (found) return found;
  }
  return undefined;
}
