// What the price table's readers miss in a provider's usage, and whether all of it has been understood.
export type Fields = Record<string, unknown>;

export const amount = (value: unknown): number | undefined =>
  typeof value === 'number' && value >= 0 && value < 1e15 ? value : undefined;

export const inner = (value: unknown): Fields => (typeof value === 'object' && value !== null ? (value as Fields) : {});

/** Counts that are priced, or are a part of one that is. */
const KNOWN_COUNT =
  /^((prompt|completion|input|output|total|cached|reasoning|thinking|text|audio|image|video|draft|num_cached|audio_prompt|cache_(read|write)|cache_(creation|read)_input|ephemeral_(5m|1h)_input|prompt_cache_(hit|miss)|(accepted|rejected)_prediction|(input|output)_(reasoning|image))_tokens|(input|output|total|cache(Read|Write)Input)Tokens|(prompt|candidates|total|thoughts|cachedContent|toolUsePrompt|cache(Read|Write)Input)TokenCount|tokenCount|web_(search|fetch)_requests|(web|storage)_searches|tool_calls_(executed|requested)|prompt_audio_seconds|modality|trafficType)$/;
const NO_COUNT = /cost|time|_ms$|_per_|acceptance/i;
const MAX_DEPTH = 6;

export function hasUnknownCount(value: unknown, name = '', depth = 0): boolean {
  if (NO_COUNT.test(name)) return false;
  if (typeof value === 'number') return value !== 0 && !KNOWN_COUNT.test(name);
  return depth > MAX_DEPTH || Object.entries(inner(value)).some(([key, part]) => hasUnknownCount(part, key, depth + 1));
}

export const hasTokenCount = (value: unknown, name = '', depth = 0): boolean =>
  typeof value === 'number'
    ? value > 0 && /token/i.test(name) && !/max|limit|remaining/i.test(name) && !NO_COUNT.test(name)
    : depth <= MAX_DEPTH && Object.entries(inner(value)).some(([key, part]) => hasTokenCount(part, key, depth + 1));

const BESIDE_PROMPT = /cache|connector|tool|citation|search|image|audio|video/i;

/** Whether this many tokens are a stated part of the input, which some providers leave out of the prompt's count. */
export function isStatedInput(fields: Fields, tokens: number): boolean {
  const counts = [fields, fields.prompt_tokens_details, fields.input_tokens_details]
    .flatMap((group) => Object.entries(inner(group)))
    .flatMap(([name, count]) => (BESIDE_PROMPT.test(name) && /token/i.test(name) ? (amount(count) ?? []) : []));
  return counts.includes(tokens) || counts.reduce((a, b) => a + b, 0) === tokens;
}

/** Gateways give a count under two names. A zero is only a placeholder. */
export const hasTwoCounts = (fields: Fields): boolean =>
  [
    [fields.prompt_tokens, fields.input_tokens],
    [fields.completion_tokens, fields.output_tokens],
  ].some(([a, b]) => amount(a) && amount(b) && a !== b);

function addCounts(a: unknown, b: unknown, depth = 0): unknown {
  if (typeof b === 'number') return (amount(a) ?? 0) + b;
  if (typeof b !== 'object' || b === null || depth > MAX_DEPTH) return a;
  const added = Object.entries(b).map(([name, part]) => [name, addCounts(inner(a)[name], part, depth + 1)]);
  return { ...inner(a), ...Object.fromEntries(added) };
}

/** Puts the fields into the shape that the table reads. */
export function normalise(fields: Fields): Fields {
  const { iterations, billed_units: billed, promptTokenDetails, prompt_tokens: prompt } = fields;
  // Anthropic's top level leaves out the steps that compact the conversation or ask an advisor.
  if (Array.isArray(iterations) && iterations.length > 0)
    return { ...fields, ...inner(iterations.reduce((sum: unknown, step) => addCounts(sum, step), {})) };
  if (promptTokenDetails) return { promptTokensDetails: promptTokenDetails, ...fields };
  if (billed) {
    const { input_tokens: text, image_tokens: images, output_tokens: output = 0 } = inner(billed);
    const input = (amount(text) ?? 0) + (amount(images) ?? 0);
    return { ...fields, billed_units: { input_tokens: input, output_tokens: output } };
  }
  // Mistral leaves a prompt's audio out of its tokens, though not out of the total.
  const audio = amount(inner(fields.prompt_tokens_details).audio_tokens) ?? 0;
  const unlisted = Number(fields.total_tokens) - Number(prompt) - Number(fields.completion_tokens);
  return audio > 0 && unlisted === audio ? { ...fields, prompt_tokens: Number(prompt) + audio } : fields;
}

/** Priced units that stand in the fields, and that the table's reader may have passed over. */
export function moreUnits(fields: Fields): Record<string, number> {
  const units = {
    web_searches: fields.web_searches,
    storage_searches: fields.storage_searches,
    input_audio_tokens: inner(fields.prompt_tokens_details).audio_tokens,
    input_image_tokens: inner(fields.billed_units).image_tokens,
  };
  return Object.fromEntries(Object.entries(units).filter(([, count]) => amount(count))) as Record<string, number>;
}

const XAI_TICKS_A_DOLLAR = 1e10;

/** What the provider itself says that the call cost, and its output alone. */
export function statedCost(fields: Fields): { statedUsd: number | undefined; statedOutputUsd: number | undefined } {
  const details = inner(fields.cost_details);
  const ticks = amount(fields.cost_in_usd_ticks);
  const own = amount(fields.cost) ?? amount(inner(fields.cost).total_cost);
  // With the user's own key, OpenRouter's cost is only its fee.
  const upstream = fields.is_byok === true ? amount(details.upstream_inference_cost) : 0;
  const inDollars = own === undefined || upstream === undefined ? undefined : own + upstream;
  return {
    statedUsd: ticks === undefined ? inDollars : ticks / XAI_TICKS_A_DOLLAR,
    statedOutputUsd: amount(details.upstream_inference_completions_cost),
  };
}
