// The formats of gateways, and of models that do not chat.
import { each, joined, type Json, type LlmEvent, plain, reportOf, typeOf } from './event';
import { amount, hasTokenCount } from './usage-fields';

/** The AI SDK's own parts, which its Gateway sends. */
export function gateway(json: Json): LlmEvent | undefined {
  const type = typeOf(json);
  const isPart = /^(stream-start|finish|(text|reasoning|tool-input)-(start|delta|end))$/.test(type);
  if (!isPart && !(json.finishReason && json.usage)) return undefined;
  const { inputTokens: input, outputTokens: output, cachedInputTokens, reasoningTokens } = json.usage ?? {};
  const cost = json.providerMetadata?.gateway?.cost;
  return {
    text: joined(
      !type.startsWith('reasoning') && json.delta,
      each(json.content).map((part) => part?.text),
    ),
    thinking: joined(type.startsWith('reasoning') && json.delta),
    report: plain(input?.total ?? input, output?.total ?? output, {
      cache_read_tokens: input?.cacheRead ?? cachedInputTokens,
      cache_write_tokens: input?.cacheWrite,
      output_reasoning_tokens: output?.reasoning ?? reasoningTokens,
      cost: typeof cost === 'string' ? Number(cost) : cost,
    }),
  };
}

/** A stream gives the input's count once, and zero after that. */
export function watsonx(json: Json): LlmEvent | undefined {
  const [result = json] = each(json.results);
  const input = result?.input_token_count ?? json.input_token_count;
  if (input === undefined && result?.generated_token_count === undefined) return undefined;
  return { text: joined(result?.generated_text), report: plain(input || undefined, result?.generated_token_count) };
}

/** Usage by its own shape, whatever stands around it: an image, a transcript, a ranking or vectors. */
export function anyUsage(json: Json): LlmEvent | undefined {
  const { usage, usage_info: pages } = json;
  const counts = each(json.predictions).map((one) => amount(one?.embeddings?.statistics?.token_count) ?? 0);
  if (counts.some(Boolean))
    return {
      report: plain(
        counts.reduce((a, b) => a + b),
        undefined,
      ),
    };
  if (pages?.pages_processed !== undefined) return { report: reportOf('pages', pages) };
  if (typeof usage !== 'object' || usage === null) return undefined;
  if (usage.seconds !== undefined && usage.input_tokens === undefined) return { report: reportOf('seconds', usage) };
  if (usage.input_tokens !== undefined)
    return { report: reportOf(usage.input_token_details ? 'audio' : 'images', usage) };
  const { tokens, total_tokens: total = tokens, ...rest } = usage;
  // With counts under other names, the total is more than the input.
  return hasTokenCount(rest) ? undefined : { report: reportOf('plain', { ...rest, input_tokens: total }) };
}
