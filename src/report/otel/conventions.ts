import type { Attributes } from '@opentelemetry/api';
import { printable } from '../../base/text/printable';

const KNOWN_METHODS = /^(CONNECT|DELETE|GET|HEAD|OPTIONS|PATCH|POST|PUT|QUERY|TRACE)$/;

export const methodAttributes = (method: string): Attributes =>
  KNOWN_METHODS.test(method)
    ? { 'http.request.method': method }
    : { 'http.request.method': '_OTHER', 'http.request.method_original': printable(method, 20) };

export const methodInName = (method: string): string =>
  KNOWN_METHODS.test(method) || method === 'NONE' ? method : 'HTTP';

/** Where OpenTelemetry's well-known value is not the metrics' label. */
const PROVIDERS: Record<string, string> = {
  bedrock: 'aws.bedrock',
  azure: 'azure.ai.openai',
  google: 'gcp.gen_ai',
  mistral: 'mistral_ai',
  moonshotai: 'moonshot_ai',
  'x-ai': 'x_ai',
};
const PROVIDERS_BY_HOST: [RegExp, string][] = [
  [/aiplatform\.googleapis\.com$/, 'gcp.vertex_ai'],
  [/^generativelanguage\.googleapis\.com$/, 'gcp.gemini'],
  [/\.(services|models|inference)\.ai\.azure\.com$/, 'azure.ai.inference'],
];

export const providerName = (provider: string, host: string): string =>
  PROVIDERS_BY_HOST.find(([pattern]) => pattern.test(host))?.[1] ?? PROVIDERS[provider] ?? provider;
