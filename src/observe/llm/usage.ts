import { askTable } from './table';
import {
  amount,
  type Fields,
  hasTwoCounts,
  hasUnknownCount,
  inner,
  isStatedInput,
  moreUnits,
  normalise,
  statedCost,
} from './usage-fields';

/** The shape that a provider reports its usage in. `plain` has the price table's own names already. */
export type UsageFormat =
  | 'images'
  | 'audio'
  | 'seconds'
  | 'pages'
  | 'chat'
  | 'responses'
  | 'anthropic'
  | 'gemini'
  | 'converse'
  | 'cohere'
  | 'plain';

/** A provider's report, as it came. */
export interface Report {
  format: UsageFormat;
  fields: Fields;
}

/** What a call has used so far. `input` includes what was cached, and `output` the reasoning. */
export interface Usage {
  input?: number | undefined;
  cachedInput?: number | undefined;
  output?: number | undefined;
  reasoning?: number | undefined;
  /** Anthropic's fast mode, which has a price of its own. */
  isFast?: boolean;
  /** Its counts disagree or do not add up to its own total, or it has one that is not known. */
  isInDoubt?: boolean;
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
  images: { root: 'usage', flavours: [], origin: ['openai', 'images'] },
  audio: { root: 'response', flavours: [], origin: ['openai', 'realtime'] },
  seconds: { root: 'usage', flavours: [], origin: ['openai', 'live'] },
  pages: { root: 'usage_info', flavours: [], origin: ['mistral', 'ocr'] },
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

function unitsIn(
  format: UsageFormat,
  fields: Fields,
  providerId: string | undefined,
): Record<string, number | undefined> {
  if (format === 'plain') {
    const counts = Object.entries(fields).filter(
      ([name]) => name.endsWith('put_tokens') || /^(cache|output)_/.test(name),
    );
    return Object.fromEntries(counts.map(([name, value]) => [name, amount(value)]));
  }
  const { root, flavours, origin } = EXTRACTORS[format];
  const usage = { ...ZEROS, ...fields };
  const body = { [root]: root === 'response' ? { usage } : usage };
  const plainer = format === 'images' || format === 'audio' ? [EXTRACTORS.responses.origin] : [];
  for (const [id, flavour] of [...flavours.map((one) => [providerId, one] as const), origin, ...plainer]) {
    // The provider may have no such flavour, or that one may be for other fields.
    const units = id && askTable({ for: 'usage', providerId: id, flavour, body });
    if (units && (units.input_tokens ?? 0) >= (amount(fields.prompt_tokens) ?? 0)) return units;
  }
  return {};
}

/** Whether the report says anything of the output yet. It needs no price table. */
export const reportsOutput = ({ fields }: Report): boolean =>
  ['completion_tokens', 'output_tokens', 'outputTokens', 'candidatesTokenCount', 'thoughtsTokenCount'].some(
    (name) => (fields[name] ?? inner(fields.billed_units)[name]) !== undefined,
  );

export function readUsage(report: Report | undefined, providerId?: string): Usage {
  if (!report) return {};
  const { format } = report;
  const fields = normalise(report.fields);
  const units = { ...moreUnits(report.fields), ...unitsIn(format, fields, providerId) };
  const { input_tokens: listedInput = 0, cache_read_tokens: cachedInput, output_tokens: listedOutput } = units;
  const total = amount(fields.total_tokens ?? fields.totalTokenCount ?? fields.totalTokens);
  const unlisted = total === undefined ? 0 : total - listedInput - (listedOutput ?? 0);
  const listedReasoning =
    units.output_reasoning_tokens ?? amount(inner(fields.completion_tokens_details).reasoning_tokens);
  // What only the total includes is reasoning at xAI and at Gemini's OpenAI endpoint, and elsewhere a part of the input.
  const isReasoning = unlisted === listedReasoning;
  const isInput = unlisted > 0 && !isReasoning && (!reportsOutput(report) || isStatedInput(fields, unlisted));
  const moreInput = unlisted > 0 && (isInput || (!isReasoning && listedReasoning)) ? unlisted : 0;
  const moreOutput = Math.max(0, unlisted - moreInput);
  const input = listedInput + moreInput;
  const output = reportsOutput(report) && listedOutput !== undefined ? listedOutput + moreOutput : undefined;
  const reasoning = moreOutput || listedReasoning;
  const hasTokens = format !== 'seconds' && format !== 'pages' && Boolean(input || listedOutput);
  const hasOtherModel = Array.isArray(fields.iterations) && fields.iterations.some((step) => inner(step).model);
  const disagrees =
    (unlisted !== 0 && !isReasoning && !isInput) ||
    cachedInput! > input ||
    reasoning! > output! ||
    hasTwoCounts(fields);
  return {
    input: hasTokens ? input : undefined,
    cachedInput,
    output,
    reasoning: reasoning && Math.min(reasoning, output ?? 0),
    isFast: fields.speed === 'fast',
    isInDoubt: disagrees || hasOtherModel || hasUnknownCount(report.fields),
    units: { ...units, ...(moreInput > 0 && { input_tokens: input }), output_tokens: output },
    ...statedCost(fields),
  };
}
