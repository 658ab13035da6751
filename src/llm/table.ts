import type * as Prices from '@pydantic/genai-prices';

/** Its bundled data only: `updatePrices`, which would use the network, is never called. */
export const table = (): typeof Prices => require('@pydantic/genai-prices') as typeof Prices;
