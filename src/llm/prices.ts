import { config } from '../config';
import { log } from '../diagnostics/log';
import type { Usage } from './events';
import { type Override, readPriceFile } from './price-file';
import { OLLAMA, type Provider } from './providers';

export interface Billed {
  /** The tokens after the cancel. */
  input: number;
  output: number;
  /** The whole call's, as far as it was reported. */
  usage: Usage;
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

function fromTable(provider: Provider, model: string, { input, output, usage }: Billed): number | undefined {
  // Its bundled data only: `updatePrices`, which would use the network, is never called.
  const { calcPrice } = require('@pydantic/genai-prices') as typeof import('@pydantic/genai-prices');
  // The whole prompt sets the tier at which the output is billed, even when the prompt itself is not waste.
  const prompt = input || (usage.input ?? 0);
  const tokens = {
    input_tokens: prompt,
    cache_read_tokens: Math.min(usage.cachedInput ?? 0, prompt),
    output_tokens: output,
  };
  const price = calcPrice(tokens, model, provider.priceId ? { providerId: provider.priceId } : undefined);
  return price ? price.output_price + (input > 0 ? price.input_price : 0) : undefined;
}

/** US dollars, or undefined if none of the model's names has a price. */
export function priceOf(provider: Provider, names: (string | undefined)[], billed: Billed): number | undefined {
  const models = names.filter((name) => name !== undefined);
  const rates = userPrices().find((override) => models.some((model) => override.matches(model)));
  if (rates) {
    const cached = Math.min(billed.usage.cachedInput ?? 0, billed.input);
    return ((billed.input - cached) * rates.input + cached * rates.cachedInput + billed.output * rates.output) / 1e6;
  }
  // A model on one's own machine does not cost what a vendor asks for it.
  if (provider === OLLAMA) return undefined;
  for (const model of models) {
    const price = fromTable(provider, model, billed);
    if (price !== undefined) return price;
  }
  return undefined;
}
