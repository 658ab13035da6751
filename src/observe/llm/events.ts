import { isError, jobIn, usageFurtherIn } from './envelopes';
import { asText, each, joined, type Json, type LlmEvent, plain, reportOf, typeOf } from './event';
import { anyUsage, gateway, watsonx } from './more-events';
import type { Report } from './usage';
import { amount } from './usage-fields';

function chatMessages(messages: Json[]): LlmEvent {
  // Mistral's content can be a list of parts, some of them thoughts.
  const parts = messages.flatMap((message) => each(message?.content));
  const calls = messages.flatMap((message) => each(message?.tool_calls));
  return {
    text: joined(
      messages.map((message) => [typeof message?.content === 'string' && message.content, message?.refusal]),
      parts.map((part) => part?.text),
      calls.map((call) => [call?.function?.name, asText(call?.function?.arguments)]),
    ),
    thinking: joined(
      messages.map((message) => message?.reasoning_content ?? message?.reasoning ?? message?.thinking),
      parts.map((part) => [part?.thinking, each(part?.thinking).map((inner) => inner?.text)]),
    ),
  };
}

function chatCompletions(json: Json): LlmEvent | undefined {
  const usage = json.usage ?? json.x_groq?.usage;
  const second = json.usage && json.x_groq?.usage;
  if (!Array.isArray(json.choices) && usage?.prompt_tokens === undefined) return undefined;
  const { text, thinking } = chatMessages(each(json.choices).map((choice) => choice?.delta ?? choice?.message));
  return {
    text: joined(
      each(json.choices).map((choice) => choice?.text),
      text,
      // Cloudflare's own format has this usage too.
      typeof json.response === 'string' && json.response,
    ),
    thinking,
    report: reportOf('chat', usage),
    secondReport: reportOf('chat', second),
    isOllama: json.system_fingerprint === 'fp_ollama',
  };
}

/** Searches are billed for each call, and stand beside the usage. */
function withToolUse(response: Json): unknown {
  if (!response?.usage) return undefined;
  const calls = (type: string): number => each(response.output).filter((item) => typeOf(item) === type).length;
  const { web_search: search, ...otherTools } = response.tool_usage ?? {};
  return {
    ...response.usage,
    web_searches: amount(search?.num_requests) ?? calls('web_search_call'),
    storage_searches: calls('file_search_call'),
    other_tools:
      calls('code_interpreter_call') +
      calls('image_generation_call') +
      (amount(otherTools.image_gen?.total_tokens) ?? 0),
  };
}

function responses(json: Json): LlmEvent | undefined {
  const whole = typeof json.object === 'string' && /^response(\.compaction)?$/.test(json.object);
  if (!whole && !typeOf(json).startsWith('response.')) return undefined;
  // The closing events repeat the whole text, and a summary of reasoning is not the reasoning that is billed.
  const isDelta = /(output_text|arguments|refusal|tool_call_input)\.delta$/.test(typeOf(json));
  const output = each(whole && json.output).map((item) => [
    item?.arguments,
    each(item?.content).map((part) => part?.text),
  ]);
  return {
    text: joined(isDelta && json.delta, output),
    thinking: joined(typeOf(json) === 'response.reasoning_text.delta' && json.delta),
    report: reportOf('responses', withToolUse(whole ? json : json.response)),
  };
}

function anthropic(json: Json): LlmEvent | undefined {
  if (!/^(message|content_block)(_|$)/.test(typeOf(json))) return undefined;
  const usage = json.usage ?? json.message?.usage;
  const blocks = [json.delta, json.content_block, ...each(json.content)];
  return {
    text: joined(
      blocks.map((block) => [block?.text, block?.partial_json, block !== json.content_block && asText(block?.input)]),
    ),
    thinking: joined(blocks.map((block) => block?.thinking)),
    thinksPrivately: blocks.some((block) => /thinking/.test(typeOf(block))),
    // The output in `message_start` is a placeholder.
    report: reportOf(
      'anthropic',
      json.type === 'message_start' && usage ? { ...usage, output_tokens: undefined } : usage,
    ),
  };
}

function gemini(json: Json): LlmEvent | undefined {
  if (!Array.isArray(json.candidates) && !json.usageMetadata) return undefined;
  const parts = each(json.candidates).flatMap((candidate) => each(candidate?.content?.parts));
  const queries = each(json.candidates).flatMap((candidate) => each(candidate?.groundingMetadata?.webSearchQueries));
  const searches = new Set(queries.filter(Boolean)).size;
  return {
    text: joined(parts.filter((part) => !part?.thought).map((part) => [part?.text, asText(part?.functionCall)])),
    report: reportOf('gemini', searches > 0 ? { ...json.usageMetadata, web_searches: searches } : json.usageMetadata),
  };
}

function geminiInteractions(json: Json): LlmEvent | undefined {
  const usage = (json.interaction ?? json).usage;
  if (typeof json.event_type !== 'string' && usage?.total_input_tokens === undefined) return undefined;
  const thoughts = amount(usage?.total_thought_tokens) ?? 0;
  const [input, output] = [amount(usage?.total_input_tokens), amount(usage?.total_output_tokens)];
  return {
    text: joined(typeOf(json.delta) === 'text' && json.delta.text),
    report: plain(
      input && input + (amount(usage.total_tool_use_tokens) ?? 0),
      output === undefined ? undefined : output + thoughts,
      {
        cache_read_tokens: usage?.total_cached_tokens,
        output_reasoning_tokens: thoughts,
        web_searches: each(usage?.grounding_tool_count).find((tool) => typeOf(tool) === 'google_search')?.count,
      },
    ),
  };
}

function cohere(json: Json): LlmEvent | undefined {
  // Its first API has `meta`, and ends a stream with the whole response.
  const usage = json.usage ?? json.delta?.usage ?? json.meta ?? json.response?.meta;
  if (!usage?.billed_units && !/^(message|content|tool)-/.test(typeOf(json)) && json.event_type !== 'text-generation')
    return undefined;
  const message = json.delta?.message;
  return {
    text: joined(json.text, message?.content?.text, message?.tool_plan, message?.tool_calls?.function?.arguments),
    thinking: joined(message?.content?.thinking),
    report: usage?.billed_units ? reportOf('cohere', { billed_units: usage.billed_units }) : undefined,
  };
}

function ollama(json: Json): LlmEvent | undefined {
  if (typeof json.done !== 'boolean' && json.prompt_eval_count === undefined) return undefined;
  const { text, thinking } = chatMessages([json.message]);
  return {
    text: joined(json.response, text),
    thinking: joined(json.thinking, thinking),
    report: plain(json.prompt_eval_count, json.eval_count),
  };
}

function converse(json: Json): LlmEvent | undefined {
  // Amazon's own models, when invoked directly, wrap the same events in their names.
  const { delta, usage } = json.contentBlockDelta ?? json.metadata ?? json;
  if (delta === undefined && usage?.inputTokens === undefined) return undefined;
  // The Assistants API has such deltas too.
  const blocks = [
    delta,
    ...each(json.output?.message?.content),
    ...each(delta?.content).map((part) => ({ text: part?.text?.value })),
  ];
  return {
    text: joined(blocks.map((block) => [block?.text, asText(block?.toolUse?.input)])),
    thinking: joined(blocks.map((block) => block?.reasoningContent?.text)),
    thinksPrivately: blocks.some(
      (block) => block?.reasoningContent?.signature ?? block?.reasoningContent?.redactedContent,
    ),
    report: reportOf('converse', usage),
  };
}

/** Llama, Titan and Mistral on Bedrock, Aleph Alpha, and Cloudflare's Workers AI. */
function plainGeneration(json: Json): LlmEvent | undefined {
  const results = each(json.results);
  const text = joined(
    typeof json.response === 'string' && json.response,
    json.generation,
    json.outputText,
    [...each(json.outputs), ...results].map((one) => one?.text ?? one?.outputText),
  );
  const report = plain(
    json.prompt_token_count ?? json.inputTextTokenCount ?? json.num_tokens_prompt_total,
    json.generation_token_count ?? json.num_tokens_generated ?? results[0]?.tokenCount,
  );
  return text || report ? { text, report } : undefined;
}

/** Bedrock's own count of a call, in its headers or at a stream's end. Its input leaves out what was cached. */
export function bedrockReport(count: (name: string) => unknown): Report | undefined {
  const [input, read = 0, written = 0] = ['input', 'cacheReadInput', 'cacheWriteInput'].map((name) =>
    amount(count(name)),
  );
  return input === undefined
    ? undefined
    : plain(input + read + written, amount(count('output')), { cache_read_tokens: read, cache_write_tokens: written });
}

const SHAPES = [
  chatCompletions,
  responses,
  anthropic,
  gateway,
  gemini,
  cohere,
  geminiInteractions,
  ollama,
  converse,
  watsonx,
  plainGeneration,
  anyUsage,
];

/** Goes by the message's shape alone, so that it does not matter who relays it. Undefined for any other JSON. */
export function readEvent(message: Json): LlmEvent | undefined {
  if (typeof message !== 'object' || message === null) return undefined;
  // Cloudflare wraps every whole answer.
  const json: Json = (message.success === true && typeof message.result === 'object' && message.result) || message;
  let event: LlmEvent | undefined;
  for (const shape of SHAPES) if ((event = shape(json))) break;
  const metrics = json['amazon-bedrock-invocationMetrics'];
  const counted = metrics && bedrockReport((name) => metrics[`${name}TokenCount`]);
  if (counted) event = { ...event, report: counted, secondReport: event?.report };
  // A message with text has a known format, and there are thousands of those.
  const nested = event?.report || event?.text ? undefined : usageFurtherIn(json);
  if (nested) event = { ...event, ...nested };
  const job = jobIn(json);
  if (job) event = { ...event, job };
  if (isError(json)) event = { ...event, isError: true };
  if (!event) return undefined;
  const outer = json.response ?? json.interaction ?? json.message;
  const model: unknown = json.model || json.model_id || json.modelVersion || outer?.model;
  const tier: unknown = json.service_tier ?? outer?.service_tier;
  if (typeof model === 'string' && model !== '') event.model = model.replace(/^(projects\/.*\/)?models\//, '');
  if (typeof tier === 'string') event.serviceTier = tier;
  return event;
}
