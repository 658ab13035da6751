import { providerIdAt } from './hosts';
import type { Family } from './recognise';

export interface Provider {
  name: string;
  /** Its id in the price table. Without one, the table goes by the model's name. */
  priceId?: string;
  /** Whether closing a stream stops the bill. */
  abortStopsBilling?: boolean | undefined;
}

export const OLLAMA: Provider = { name: 'ollama' };

/** From OpenRouter's published list. */
const ABORT_STOPS_BILLING: Record<string, boolean> = {
  openai: true,
  azure: true,
  anthropic: true,
  deepseek: true,
  'x-ai': true,
  together: true,
  fireworks: true,
  cohere: true,
  aws: false,
  google: false,
  groq: false,
  mistral: false,
  perplexity: false,
};
const ID_OF_FAMILY: Partial<Record<Family, string>> = { google: 'google', bedrock: 'aws' };

const known = (id: string): Provider => ({
  name: id === 'aws' ? 'bedrock' : id,
  priceId: id,
  abortStopsBilling: ABORT_STOPS_BILLING[id],
});

/** By the address where the price table knows it. Behind a gateway, by the format and the model's name. */
export function providerOf(
  host: string,
  family: Family,
  model: string,
  idByAddress = providerIdAt(host, '/'),
): Provider {
  // It names a model with its maker, and charges that maker's list price.
  if (family === 'gateway') return { name: 'vercel', priceId: model.split('/', 1)[0]!.replace(/^xai$/, 'x-ai') };
  if (idByAddress) return known(idByAddress);
  if (host.endsWith('.azure.com')) return known('azure');
  if (family === 'ollama' || /ollama|:11434$/.test(host)) return OLLAMA;
  if (family === 'anthropic') return model.startsWith('claude') ? known('anthropic') : { name: 'anthropic-compatible' };
  if (family === 'cohere' && /^(command|embed)-/.test(model)) return known('cohere');
  if (ID_OF_FAMILY[family]) return known(ID_OF_FAMILY[family]);
  return /^(gpt-(?!oss)|o\d|chatgpt|text-embedding)/.test(model) ? known('openai') : { name: 'openai-compatible' };
}
