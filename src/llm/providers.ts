import type { Family } from './recognise';

export interface Provider {
  name: string;
  /** Its id in the price table. Without one, the table goes by the model's name. */
  priceId?: string;
  /** Whether closing a stream stops the bill. From OpenRouter's published list. */
  abortStopsBilling?: boolean;
}

const OPENAI: Provider = { name: 'openai', priceId: 'openai', abortStopsBilling: true };
const ANTHROPIC: Provider = { name: 'anthropic', priceId: 'anthropic', abortStopsBilling: true };
const GOOGLE: Provider = { name: 'google', priceId: 'google', abortStopsBilling: false };
const BEDROCK: Provider = { name: 'bedrock', priceId: 'aws', abortStopsBilling: false };
export const OLLAMA: Provider = { name: 'ollama' };

const BY_DOMAIN: [string, Provider][] = [
  ['openai.com', OPENAI],
  ['anthropic.com', ANTHROPIC],
  ['googleapis.com', GOOGLE],
  ['azure.com', { name: 'azure', priceId: 'azure', abortStopsBilling: true }],
  ['groq.com', { name: 'groq', priceId: 'groq', abortStopsBilling: false }],
  ['mistral.ai', { name: 'mistral', priceId: 'mistral', abortStopsBilling: false }],
  ['openrouter.ai', { name: 'openrouter', priceId: 'openrouter' }],
  ['deepseek.com', { name: 'deepseek', priceId: 'deepseek' }],
  ['x.ai', { name: 'x-ai', priceId: 'x-ai' }],
  ['together.xyz', { name: 'together', priceId: 'together' }],
  ['fireworks.ai', { name: 'fireworks', priceId: 'fireworks' }],
  ['cerebras.ai', { name: 'cerebras', priceId: 'cerebras' }],
];

/** By the host where that is a known one. Behind a gateway, by the format and the model's name. */
export function providerOf(host: string, family: Family, model: string): Provider {
  const known = BY_DOMAIN.find(([domain]) => host.endsWith(`.${domain}`) || host === domain);
  if (known) return known[1];
  if (family === 'openai')
    return /^(gpt-(?!oss)|o\d|chatgpt|text-embedding)/.test(model) ? OPENAI : { name: 'openai-compatible' };
  if (family === 'anthropic') return model.startsWith('claude') ? ANTHROPIC : { name: 'anthropic-compatible' };
  return { google: GOOGLE, bedrock: BEDROCK, ollama: OLLAMA }[family];
}
