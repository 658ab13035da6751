import { askTable } from './table';

/** The shape that a provider reports its usage in. `plain` has the price table's own names already. */
export type UsageFormat = 'chat' | 'responses' | 'anthropic' | 'gemini' | 'converse' | 'cohere' | 'plain';

/** A provider's report, as it came. */
export interface Report {
  format: UsageFormat;
  fields: Record<string, unknown>;
}

/** What a call has used so far. `input` includes what was cached, and `output` the reasoning. */
export interface Usage {
  input?: number | undefined;
  cachedInput?: number | undefined;
  output?: number | undefined;
  reasoning?: number | undefined;
  /** All that has a price, under the price table's names. */
  units?: Record<string, number | undefined>;
  /** What the provider itself says that the call cost, and its output alone. */
  statedUsd?: number | undefined;
  statedOutputUsd?: number | undefined;
}

/** For each format: where its usage stands, its flavours at other providers, and who defined it. */
const EXTRACTORS: Record<
  Exclude<UsageFormat, 'plain'>,
  { root: string; flavours: string[]; origin: [string, string] }
> = {
  chat: { root: 'usage', flavours: ['chat', 'default'], origin: ['openai', 'chat'] },
  responses: { root: 'usage', flavours: ['responses'], origin: ['openai', 'responses'] },
  anthropic: { root: 'usage', flavours: [], origin: ['anthropic', 'default'] },
  gemini: { root: 'usageMetadata', flavours: [], origin: ['google', 'default'] },
  converse: { root: 'usage', flavours: [], origin: ['aws', 'default'] },
  cohere: { root: 'usage', flavours: [], origin: ['cohere', 'default'] },
};
/** The extractors insist on both sides, and a stream may have reported only one so far. */
const ZEROS = {
  prompt_tokens: 0,
  completion_tokens: 0,
  input_tokens: 0,
  output_tokens: 0,
  inputTokens: 0,
  outputTokens: 0,
};
const XAI_TICKS_A_DOLLAR = 1e10;

export const amount = (value: unknown): number | undefined =>
  typeof value === 'number' && value >= 0 && value < 1e15 ? value : undefined;

function unitsIn({ format, fields }: Report, providerId: string | undefined): Record<string, number | undefined> {
  if (format === 'plain')
    return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, amount(value)]));
  const { root, flavours, origin } = EXTRACTORS[format];
  const body = { [root]: { ...ZEROS, ...fields } };
  for (const [id, flavour] of [...flavours.map((one) => [providerId, one] as const), origin]) {
    // The provider may have no such flavour, or the fields may not be what that one needs.
    const units = id && askTable({ for: 'usage', providerId: id, flavour, body });
    if (units) return units;
  }
  return {};
}

function statedCost(fields: Record<string, unknown>): Pick<Usage, 'statedUsd' | 'statedOutputUsd'> {
  const details = (fields.cost_details ?? {}) as Record<string, unknown>;
  const ticks = amount(fields.cost_in_usd_ticks);
  const own = amount(fields.cost) ?? amount((fields.cost as { total_cost?: unknown } | null | undefined)?.total_cost);
  // With the user's own key, OpenRouter's cost is only its fee.
  const upstream = fields.is_byok === true ? amount(details.upstream_inference_cost) : 0;
  const statedUsd =
    ticks === undefined
      ? own === undefined || upstream === undefined
        ? undefined
        : own + upstream
      : ticks / XAI_TICKS_A_DOLLAR;
  return { statedUsd, statedOutputUsd: amount(details.upstream_inference_completions_cost) };
}

/** Whether the report says anything of the output yet. It needs no price table. */
export const reportsOutput = ({ fields }: Report): boolean =>
  [
    'completion_tokens',
    'output_tokens',
    'outputTokens',
    'candidatesTokenCount',
    'thoughtsTokenCount',
    'billed_units',
  ].some((name) => fields[name] !== undefined);

export function readUsage(report: Report | undefined, providerId?: string): Usage {
  if (!report) return {};
  const units = unitsIn(report, providerId);
  const { input_tokens: input, cache_read_tokens: cachedInput } = units;
  // xAI, and Gemini's OpenAI endpoint, leave the reasoning out of the output, though not out of the total.
  const unlisted = Math.max(0, (amount(report.fields.total_tokens) ?? 0) - (input ?? 0) - (units.output_tokens ?? 0));
  const output =
    reportsOutput(report) && units.output_tokens !== undefined ? units.output_tokens + unlisted : undefined;
  const listed = (report.fields.completion_tokens_details as { reasoning_tokens?: unknown } | null | undefined)
    ?.reasoning_tokens;
  const reasoning = unlisted || (units.output_reasoning_tokens ?? amount(listed));
  return {
    input,
    cachedInput,
    output,
    reasoning: reasoning && Math.min(reasoning, output ?? 0),
    units: { ...units, output_tokens: output },
    ...statedCost(report.fields),
  };
}
