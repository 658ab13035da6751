/** The family of a wire format. Compatible servers and gateways share their original's. */
export type Family = 'openai' | 'anthropic' | 'google' | 'ollama' | 'bedrock' | 'cohere';

export interface Api {
  family: Family;
  embeds: boolean;
  /** Where the path names it. Otherwise the body must, or the call is not an LLM's. */
  model: string | undefined;
  streams: boolean;
  /** The provider's id in the price table, if the address is a known one. */
  providerId: string | undefined;
  /** It generates something, in a format that is not known. */
  isOpaque: boolean;
  /** No other kind of service has such a path. */
  isDistinct: boolean;
}

// One test turns away nearly every other call.
const LIKELY =
  /completions|responses|messages|embed|generat|chat|\/model\/|predict|interactions|audio|images|videos|ocr|rerank|\/ai\/run/i;

const PATHS: [Family, RegExp][] = [
  ['google', /\/models\/([^/:]+):(?:(?:stream)?generateContent|embedContent|batchEmbedContents)$/i],
  ['google', /\/v1(?:beta|alpha)\d?\/(?:projects\/[^/]+\/locations\/[^/]+\/)?interactions$/],
  ['anthropic', /\/anthropic\/models\/([^/:]+):(?:stream)?rawPredict$/i],
  ['bedrock', /\/model\/([^/]+)\/(?:converse|converse-stream|invoke|invoke-with-response-stream)$/],
  ['ollama', /\/api\/(?:chat|generate|embed|embeddings)$/],
  ['openai', /\/deployments\/([^/]+)\/(?:chat\/completions|completions|embeddings)$/],
  ['openai', /\/(?:completions|responses|responses\/compact|embeddings)$/],
  ['anthropic', /\/v1\/messages$/],
  ['cohere', /\/v[12]\/(?:chat|embed)$/],
];

/** At a known provider, these generate something too. */
const OPAQUE =
  /\/(images\/(generations|edits|variations)|audio\/(speech|transcriptions|translations)|videos(\/generations)?|ocr|rerank|generate|interactions|ai\/run\/.*)$|\/models\/[^/:]+:(predict(LongRunning)?|(stream)?rawPredict|generate\w+)$/i;
const REALTIME = /\/realtime\b|BidiGenerateContent|\/v1\/(responses|live)\b/;

let addresses: [id: string, pattern: RegExp][] | undefined;

/** The build copies the price table's patterns into a file of their own, so that no healthy request loads the table. */
export function providerIdAt(host: string, path: string): string | undefined {
  addresses ??= (require('./addresses.json') as [string, string][]).map(([id, pattern]) => [
    id,
    new RegExp(`^(?:${pattern})`),
  ]);
  return addresses.find(([, pattern]) => pattern.test(`https://${host}${path}`))?.[0];
}

/** A Bedrock model may be an ARN, which holds an account's number. */
const modelIn = (segment: string): string => segment.replaceAll(/%3A/gi, ':').split(/%2F/i).at(-1)!;

/** The API that a POST to this path would be. A known format counts on any host. */
export function apiOf(url: string, host = ''): Api | undefined {
  if (!LIKELY.test(url)) return undefined;
  const path = url.split('?', 1)[0]!;
  const [family, pattern] = PATHS.find(([, one]) => one.test(path)) ?? [];
  const providerId = family || OPAQUE.test(path) ? providerIdAt(host, path) : undefined;
  if (!family && !providerId) return undefined;
  const named = (pattern ?? /\/models\/([^/:]+):/).exec(path)?.[1];
  const model = named === undefined ? undefined : modelIn(named);
  return {
    family: family ?? 'openai',
    model,
    embeds: /embed/i.test(path),
    streams: /stream/i.test(path),
    providerId,
    isOpaque: !family,
    isDistinct: path.endsWith('/chat/completions'),
  };
}

/** For a WebSocket: the provider's name, if it is a model's realtime session. */
export function realtimeProviderAt(host: string, url: string): string | undefined {
  const path = url.split('?', 1)[0]!;
  return REALTIME.test(path)
    ? (providerIdAt(host, path) ?? (path.endsWith('/v1/realtime') ? 'openai-compatible' : undefined))
    : undefined;
}
