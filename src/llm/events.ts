/** What a provider says that a call has used so far. `input` includes what was cached, and `output` what was hidden. */
export interface Usage {
  input?: number | undefined;
  cachedInput?: number | undefined;
  output?: number | undefined;
  /** Reasoning that is billed as output and not sent. */
  hidden?: number | undefined;
}

/** What one message of a response means. Its text is measured and let go. */
export interface LlmEvent {
  text?: string;
  usage?: Usage;
  model?: string;
}

// oxlint-disable-next-line typescript/no-explicit-any -- any JSON at all: every value is checked as it is read
type Json = any;

const count = (value: unknown): number | undefined =>
  typeof value === 'number' && value >= 0 && value < 1e9 ? value : undefined;
const sum = (first: unknown, ...rest: unknown[]): number | undefined =>
  count(first) === undefined
    ? undefined
    : [first, ...rest].reduce<number>((total, value) => total + (count(value) ?? 0), 0);
const typeOf = (json: Json): string => (typeof json.type === 'string' ? json.type : '');
const each = (items: unknown): Json[] => (Array.isArray(items) ? items : []);
const joined = (...parts: unknown[]): string =>
  parts
    .flat(3)
    .filter((part) => typeof part === 'string')
    .join('');
const asText = (value: unknown): unknown =>
  typeof value === 'object' && value !== null ? JSON.stringify(value) : value;

function messageText(message: Json): string {
  const calls = each(message?.tool_calls).map((call) => [call?.function?.name, asText(call?.function?.arguments)]);
  return joined(
    message?.content,
    message?.reasoning_content ?? message?.reasoning ?? message?.thinking,
    message?.refusal,
    calls,
  );
}

function chatCompletions(json: Json): LlmEvent | undefined {
  const usage = json.usage ?? json.x_groq?.usage;
  if (!Array.isArray(json.choices) && usage?.prompt_tokens === undefined) return undefined;
  return {
    text: joined(each(json.choices).map((choice) => [choice?.text, messageText(choice?.delta ?? choice?.message)])),
    usage: {
      input: count(usage?.prompt_tokens),
      cachedInput: count(usage?.prompt_tokens_details?.cached_tokens),
      output: count(usage?.completion_tokens),
      hidden: count(usage?.completion_tokens_details?.reasoning_tokens),
    },
  };
}

function responses(json: Json): LlmEvent | undefined {
  const whole = json.object === 'response';
  if (!whole && !typeOf(json).startsWith('response.')) return undefined;
  const usage = (whole ? json : json.response)?.usage;
  // The closing events repeat the whole text, and a summary of reasoning is not the reasoning that is billed.
  const isDelta = /(output_text|arguments|refusal|tool_call_input)\.delta$/.test(typeOf(json));
  const output = each(whole && json.output).map((item) => [
    item?.arguments,
    each(item?.content).map((part) => part?.text),
  ]);
  return {
    text: joined(isDelta && json.delta, output),
    usage: {
      input: count(usage?.input_tokens),
      cachedInput: count(usage?.input_tokens_details?.cached_tokens),
      output: count(usage?.output_tokens),
      hidden: count(usage?.output_tokens_details?.reasoning_tokens),
    },
  };
}

function anthropic(json: Json): LlmEvent | undefined {
  if (!/^(message|content_block)(_|$)/.test(typeOf(json))) return undefined;
  const usage = json.usage ?? json.message?.usage;
  const blocks = [json.delta, ...each(json.content)];
  return {
    text: joined(blocks.map((block) => [block?.text, block?.thinking, block?.partial_json, asText(block?.input)])),
    usage: {
      input: sum(usage?.input_tokens, usage?.cache_read_input_tokens, usage?.cache_creation_input_tokens),
      cachedInput: count(usage?.cache_read_input_tokens),
      // The figure in `message_start` is a placeholder.
      output: json.type === 'message_start' ? undefined : count(usage?.output_tokens),
    },
  };
}

function gemini(json: Json): LlmEvent | undefined {
  const usage = json.usageMetadata;
  if (!Array.isArray(json.candidates) && !usage) return undefined;
  const parts = each(json.candidates).flatMap((candidate) => each(candidate?.content?.parts));
  return {
    text: joined(parts.filter((part) => !part?.thought).map((part) => [part?.text, asText(part?.functionCall)])),
    usage: {
      input: count(usage?.promptTokenCount),
      cachedInput: count(usage?.cachedContentTokenCount),
      output: sum(usage?.candidatesTokenCount, usage?.thoughtsTokenCount),
      hidden: count(usage?.thoughtsTokenCount),
    },
  };
}

function ollama(json: Json): LlmEvent | undefined {
  if (typeof json.done !== 'boolean' && json.prompt_eval_count === undefined) return undefined;
  return {
    text: joined(json.response, json.thinking, messageText(json.message)),
    usage: { input: count(json.prompt_eval_count), output: count(json.eval_count) },
  };
}

function converse(json: Json): LlmEvent | undefined {
  // Amazon's own models, when invoked directly, wrap the same events in their names.
  const { delta, usage } = json.contentBlockDelta ?? json.metadata ?? json;
  if (delta === undefined && usage?.inputTokens === undefined) return undefined;
  const blocks = [delta, ...each(json.output?.message?.content)];
  return {
    text: joined(blocks.map((block) => [block?.text, asText(block?.toolUse?.input), block?.reasoningContent?.text])),
    usage: {
      input: sum(usage?.inputTokens, usage?.cacheReadInputTokens, usage?.cacheWriteInputTokens),
      cachedInput: count(usage?.cacheReadInputTokens),
      output: count(usage?.outputTokens),
    },
  };
}

/** Llama, Titan and Mistral on Bedrock. */
function plainGeneration(json: Json): LlmEvent | undefined {
  const text = joined(
    json.generation,
    json.outputText,
    each(json.outputs).map((output) => output?.text),
  );
  return text ? { text } : undefined;
}

const SHAPES = [chatCompletions, responses, anthropic, gemini, ollama, converse, plainGeneration];

/** Goes by the message's shape alone, so that it does not matter who relays it. Undefined for any other JSON. */
export function readEvent(json: Json): LlmEvent | undefined {
  if (typeof json !== 'object' || json === null) return undefined;
  let event: LlmEvent | undefined;
  for (const shape of SHAPES) if ((event = shape(json))) break;
  const metrics = json['amazon-bedrock-invocationMetrics'];
  if (metrics)
    event = { ...event, usage: { input: count(metrics.inputTokenCount), output: count(metrics.outputTokenCount) } };
  if (event && typeof json.model === 'string') event.model = json.model;
  return event;
}
