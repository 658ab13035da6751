import type * as Prices from '@pydantic/genai-prices';

/** Its bundled data only: `updatePrices`, which would use the network, is never called. */
export const loadTable = (): typeof Prices => require('@pydantic/genai-prices') as typeof Prices;

export type Lookup =
  | { for: 'usage'; providerId: string; flavour: string; body: object }
  | { for: 'price'; model: string; units: Prices.Usage; options: Prices.PriceOptions };

export interface Results {
  usage: Prices.Usage;
  /** Null for a model that is not listed. */
  price: { total: number; output: number } | null;
}

/** Undefined if the table refuses the question. Plain data both ways, so that another thread can answer. */
export function lookUp(lookup: Lookup): Results[Lookup['for']] | undefined {
  const { calcPrice, extractUsage, findProvider } = loadTable();
  try {
    if (lookup.for === 'usage') {
      const provider = findProvider({ providerId: lookup.providerId });
      return provider && extractUsage(provider, lookup.body, lookup.flavour).usage;
    }
    const price = calcPrice(lookup.units, lookup.model, lookup.options);
    return price && { total: price.total_price, output: price.output_price };
  } catch {
    return undefined;
  }
}
