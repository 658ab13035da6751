import { loadLibrary } from '../../base/own-time';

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
  /** The host serves models and little else, so a model's path on it needs no look at the body. */
  isModelHost: boolean;
  /** The top-level fields, any of which holds the prompt in this format. */
  promptFields: readonly string[];
}

// One test turns away nearly every other call.
const LIKELY =
  /completions|responses|messages|embed|generat|chat|\/model\/|predict|interactions|audio|images|videos|ocr|rerank|\/ai\/run/i;

const CHAT = ['messages'];
const TEXT = ['prompt', 'input'];
const INVOKE = [...CHAT, 'prompt', 'inputText', 'texts', 'text_prompts', 'taskType'];

const PATHS: [Family, RegExp, promptFields: string[]][] = [
  ['google', /\/models\/([^/:]+):(?:stream)?generateContent$/i, ['contents']],
  ['google', /\/models\/([^/:]+):(?:embedContent|batchEmbedContents)$/i, ['content', 'requests']],
  ['google', /\/v1(?:beta|alpha)\d?\/(?:projects\/[^/]+\/locations\/[^/]+\/)?interactions$/, ['input']],
  ['anthropic', /\/anthropic\/models\/([^/:]+):(?:stream)?rawPredict$/i, CHAT],
  ['bedrock', /\/model\/([^/]+)\/converse(?:-stream)?$/, [...CHAT, 'promptVariables']],
  ['bedrock', /\/model\/([^/]+)\/invoke(?:-with-response-stream)?$/, INVOKE],
  ['ollama', /\/api\/chat$/, CHAT],
  ['ollama', /\/api\/(?:generate|embed|embeddings)$/, TEXT],
  ['openai', /(?:\/deployments\/([^/]+))?\/chat\/completions$/, CHAT],
  ['openai', /(?:\/deployments\/([^/]+))?\/(?:completions|embeddings)$/, [...TEXT, ...CHAT]],
  ['openai', /\/responses(?:\/compact)?$/, [...TEXT, 'previous_response_id']],
  ['anthropic', /\/v1\/messages$/, CHAT],
  ['cohere', /\/v[12]\/(?:chat|embed)$/, [...CHAT, 'message', 'texts', 'inputs']],
];

/** The price table gives these to a provider, though they also serve uploads, invoices and anybody's own code. */
const GENERAL_HOST =
  /(?<!aiplatform|aiplatform\.\w+\.rep|generativelanguage)\.googleapis\.com$|\.(azure-api\.net|cognitiveservices\.azure\.com|modal\.(run|direct))$|^api\.cursor\.com$/;
/** On such a host, only these paths suggest a model. */
const MODEL_PATH = /\/openai\/|\/models\/[^/:]+:/;

/** At a known provider, these generate something too. */
const OPAQUE =
  /\/(images\/(generations|edits|variations)|audio\/(speech|transcriptions|translations)|videos(\/generations)?|ocr|rerank|generate|interactions|ai\/run\/.*)$|\/models\/[^/:]+:(predict(LongRunning)?|(stream)?rawPredict|generate\w+)$/i;
const REALTIME = /\/realtime\b|BidiGenerateContent|\/v1\/(responses|live)\b/;

let addresses: [id: string, pattern: RegExp][] | undefined;

/** The build copies the price table's patterns into a file of their own, so that no healthy request loads the table. */
export function providerIdAt(host: string, path: string): string | undefined {
  addresses ??= loadLibrary(() => require('./addresses.json') as [string, string][]).map(([id, pattern]) => [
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
  const [family, pattern, promptFields = []] = PATHS.find(([, one]) => one.test(path)) ?? [];
  const providerId = family || OPAQUE.test(path) ? providerIdAt(host, path) : undefined;
  const isModelHost = providerId !== undefined && !GENERAL_HOST.test(host.replace(/:\d+$/, ''));
  if (!family && !isModelHost && !(providerId && MODEL_PATH.test(path))) return undefined;
  const named = (pattern ?? /\/models\/([^/:]+):/).exec(path)?.[1];
  const model = named === undefined ? undefined : modelIn(named);
  return {
    family: family ?? 'openai',
    model,
    embeds: /embed/i.test(path),
    streams: /stream/i.test(path),
    providerId,
    isOpaque: !family,
    isModelHost,
    promptFields,
  };
}

/** For a WebSocket: the provider's name, if it is a model's realtime session. */
export function realtimeProviderAt(host: string, url: string): string | undefined {
  const path = url.split('?', 1)[0]!;
  return REALTIME.test(path) && (!GENERAL_HOST.test(host) || MODEL_PATH.test(path))
    ? (providerIdAt(host, path) ?? (path.endsWith('/v1/realtime') ? 'openai-compatible' : undefined))
    : undefined;
}
