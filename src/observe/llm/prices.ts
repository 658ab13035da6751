import { config } from '../../base/config';
import { log } from '../../base/diagnostics/log';
import { type Override, readPriceFile } from './price-file';
import { OLLAMA, type Provider } from './providers';
import { askTable } from './table';
import type { Usage } from './usage';

export interface Billed {
  /** The tokens after the cancel. */
  input: number;
  output: number;
  /** The whole call's, as far as it was reported. */
  usage: Usage;
  serviceTier?: string | undefined;
}

let overrides: Override[] | undefined;

export function userPrices(): Override[] {
  if (!overrides) {
    const read = config.pricesFile ? readPriceFile(config.pricesFile) : { overrides: [], problems: [] };
    for (const problem of read.problems.slice(0, 20)) log('warn', {}, problem);
    overrides = read.overrides;
  }
  return overrides;
}

/** What Anthropic's fast mode multiplies the price of tokens by. The table does not have it. */
const FAST_MODE: [model: RegExp, factor: number][] = [
  [/opus-4[-.][67]/, 6],
  [/opus-(4[-.]8|5)/, 2],
];

/** Gemini before version 3 bills a prompt that searched, however many queries it made. */
const billedUnits = (model: string, { units }: Usage): Usage['units'] =>
  units?.web_searches && /gemini-[12]/.test(model) ? { ...units, web_searches: 1 } : units;

function fromTable(provider: Provider, model: string, billed: Billed): { whole: number; after: number } | undefined {
  const { input, output, usage, serviceTier } = billed;
  // The whole prompt sets the tier at which the output is billed, even when the prompt itself is not waste.
  const totals = { input_tokens: usage.input ?? input, output_tokens: Math.max(usage.output ?? 0, output) };
  const options = {
    providerId: provider.priceId,
    priceContext: serviceTier ? { service_tier: serviceTier } : undefined,
  };
  const factor = usage.isFast ? FAST_MODE.find(([pattern]) => pattern.test(model))?.[1] : 1;
  if (!factor) return undefined;
  // The table refuses parts that add up to more than their whole, as some providers' do.
  for (const units of [
    { ...billedUnits(model, usage), ...totals },
    { ...totals, cache_read_tokens: usage.cachedInput },
    totals,
  ]) {
    const price = askTable({ for: 'price', model, units, options });
    if (price === null) return undefined;
    if (!price) continue;
    const forTokens = factor > 1 && askTable({ for: 'price', model, units: { ...units, web_searches: 0 }, options });
    const [whole, forOutput] = [price.total + (forTokens ? (factor - 1) * forTokens.total : 0), factor * price.output];
    const outputAfter = totals.output_tokens > 0 ? (forOutput * output) / totals.output_tokens : 0;
    return { whole, after: outputAfter + (input > 0 || totals.input_tokens === 0 ? whole - forOutput : 0) };
  }
  return undefined;
}

function fromFile(models: string[], { input, output, usage }: Billed): number | undefined {
  const rates = userPrices().find((override) => models.some((model) => override.matches(model)));
  const cached = Math.min(usage.cachedInput ?? 0, input);
  return rates && ((input - cached) * rates.input + cached * rates.cachedInput + output * rates.output) / 1e6;
}

/** The part of what the provider says that the call cost which came after the cancel. */
function fromAnswer({ input, output, usage }: Billed, listed: ReturnType<typeof fromTable>): number | undefined {
  const { statedUsd, statedOutputUsd, input: wholeInput = 0, output: wholeOutput = 0 } = usage;
  if (statedUsd === undefined || (input > 0 && output >= wholeOutput) || wholeInput + wholeOutput === 0)
    return statedUsd;
  if (statedOutputUsd !== undefined && input === 0 && wholeOutput > 0)
    return (Math.min(statedOutputUsd, statedUsd) * output) / wholeOutput;
  return statedUsd * (listed?.whole ? listed.after / listed.whole : (input + output) / (wholeInput + wholeOutput || 1));
}

/** US dollars: by the user's file, or else the answer's own figure, or else the table. Undefined if none has a price. */
export function priceOf(
  provider: Provider,
  requested: string | undefined,
  answered: string | undefined,
  billed: Billed,
): number | undefined {
  const given = (...names: (string | undefined)[]): string[] => names.filter((name) => name !== undefined);
  const own = fromFile(given(answered, requested), billed);
  // A model on one's own machine does not cost what a vendor asks for it.
  if (own !== undefined || provider === OLLAMA) return own;
  // At Azure the requested name is a deployment's, and at Bedrock it holds the region, which the price depends on.
  const names =
    provider.name === 'azure'
      ? given(answered ?? requested)
      : provider.name === 'bedrock'
        ? given(requested, answered)
        : given(answered, requested);
  let listed: ReturnType<typeof fromTable>;
  for (const model of names)
    listed ??= fromTable(provider, provider.name === 'vercel' ? model.replace(/^[^/]*\//, '') : model, billed);
  return fromAnswer(billed, listed) ?? listed?.after;
}
