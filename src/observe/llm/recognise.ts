import { GENERAL_HOST, ONLY_MODELS_HOST, providerIdAt } from './hosts';

/** The family of a wire format. Compatible servers and gateways share their original's. */
export type Family = 'openai' | 'anthropic' | 'google' | 'ollama' | 'bedrock' | 'cohere' | 'gateway';

export type Header = (name: string) => string | undefined;

export interface Api {
  family: Family;
  embeds: boolean;
  /** Where the path names it. Otherwise the body must, or the call is not an LLM's. */
  model: string | undefined;
  streams: boolean;
  /** The provider's id in the price table, if the address is a known one. */
  providerId: string | undefined;
  /** The call runs a model, in a format that is not known. Only usage that its answer states can be read. */
  isOpaque: boolean;
  /** The call may also change something, or run on without its socket. So it is counted, and never stopped. */
  isOnlyCounted: boolean;
  /** The call only asks about a job that an earlier call has started. */
  isPoll?: boolean;
  /** The call is made outside every request. */
  isUnowned?: boolean;
  /** The host serves models and little else, so a model's path on it needs no look at the body. */
  isModelHost: boolean;
  /** The top-level fields, any of which holds the prompt in this format. */
  promptFields: readonly string[];
  /** Path and prompt are telling enough, and the server may choose the model. */
  mayOmitModel?: boolean;
  /** For an opaque call to an address that is not known: the top-level fields that its body must all have. */
  neededFields?: readonly string[] | undefined;
  /** Nothing in the request suggests a model, so the call counts only if its answer states tokens. */
  needsUsage?: boolean;
}

// One test turns away nearly every other call.
const LIKELY =
  /complet|responses|messages|embed|generat|chat|[/-]model|predict|interactions|audio|image|video|ocr|rerank|\/ai\/run|workers-ai|\/runs|spe[ae]|listen|tts|stt|transcri|translat|moderat|classif|invo[ck]|summar|evaluat|\/text|\/read|sound/i;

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
  ['openai', /\/(?:ai\/run|workers-ai(?:\/run)?)\/(@(?:cf|hf)\/.+)$/, [...CHAT, ...TEXT, 'text', 'audio', 'image']],
  ['ollama', /\/api\/chat$/, CHAT],
  ['ollama', /\/api\/(?:generate|embed|embeddings)$/, TEXT],
  ['openai', /(?:\/deployments\/([^/]+))?\/chat\/completions$/, CHAT],
  ['openai', /(?:\/deployments\/([^/]+))?\/(?:completions|embeddings)$/, [...TEXT, ...CHAT]],
  ['openai', /\/responses(?:\/compact)?$/, [...TEXT, 'previous_response_id']],
  ['anthropic', /\/v1\/messages$/, CHAT],
  ['gateway', /\/v\d\/ai\/(?:language|embedding)-model$/, ['prompt', 'values']],
  ['cohere', /\/v[12]\/(?:chat|embed)$/, [...CHAT, 'message', 'texts', 'inputs']],
];

/** On such a host, only these paths suggest a model. */
const MODEL_PATH = /\/openai\/|\/models\/[^/:]+:/;

/** At a known provider, these only run a model. */
const OPAQUE =
  /\/(images\/(generations|edits|variations)|audio\/(speech|transcriptions|translations)|videos(\/generations)?|ocr|rerank|generate|interactions|ai\/run\/.*)$|\/models\/[^/:]+:(predict(LongRunning)?|(stream)?rawPredict|generate\w+)$/i;
/** Through a gateway, such a path runs a model if the body has these fields. */
const THROUGH_GATEWAY: [RegExp, fields: string[]][] = [
  [/\/audio\/speech$/, ['model', 'input']],
  [/\/audio\/(transcriptions|translations)$|\/images\/(edits|variations)$/, ['model']],
  [/\/(images\/generations|videos(\/generations)?)$/, ['model', 'prompt']],
  [/\/rerank$/, ['model', 'query', 'documents']],
  [/\/ocr$/, ['model', 'document']],
  [/\/text-to-speech\/[^/]+(\/stream)?(\/with-timestamps)?$/, ['text']],
  [/\/models\/[^/:]+:predict(LongRunning)?$/, ['instances', 'parameters']],
];
const MAY_OMIT_MODEL = /\/(chat\/completions|interactions)$/;
const REALTIME = /\/realtime\b|BidiGenerateContent|\/v1\/(responses|live)\b/;

/** So do these, and they may do more. */
const RUNS_A_MODEL =
  /\/(images?|videos?|audio|t[ts]s|stt|speak|speech|listen|read|complete|completions?|evaluate|summarize|classify|classifications|moderations|transcripts?|(semantic_|multimodal|contextualized)?embed(dings)?|predictions|invocations|runs|submit_tool_outputs|retrieveAndGenerate\w*|(chat|generation|text)(_stream)?)$|\/(text-to-(speech|dialogue|image)|speech-to-\w+|sound-generation|stable-image|(images|videos|audio)\/(gener|edit|exten))|:(embed|stream)\w+$|^\/agents\/.*\/text$/i;
const GATEWAY_MODEL = /\/v\d\/ai\/\w+-model$/;
const RUNS_NO_MODEL = /count_?tokens|\/(input_tokens|(de)?tokeni[sz]\w+|cancel)$/i;

/** A Bedrock model may be an ARN, which holds an account's number. */
const modelIn = (segment: string): string => segment.replaceAll(/%3A/gi, ':').split(/%2F/i).at(-1)!;

/** The API that a POST to this path would be. A known format counts on any host. */
export function apiOf(url: string, host = '', header: Header = () => undefined): Api | undefined {
  const isAnyPath = ONLY_MODELS_HOST.test(host);
  if (!isAnyPath && !LIKELY.test(url)) return undefined;
  const path = url.split('?', 1)[0]!;
  if (RUNS_NO_MODEL.test(path)) return undefined;
  const [family, pattern, promptFields = []] = PATHS.find(([, one]) => one.test(path)) ?? [];
  const inHeader = GATEWAY_MODEL.test(path) ? (header('ai-language-model-id') ?? header('ai-model-id')) : undefined;
  const onlyRunsModel = family !== undefined || OPAQUE.test(path);
  const providerId = onlyRunsModel || isAnyPath || RUNS_A_MODEL.test(path) ? providerIdAt(host, path) : undefined;
  const isModelHost = providerId !== undefined && !GENERAL_HOST.test(host.replace(/:\d+$/, ''));
  const isKnown = family || isModelHost || inHeader || (providerId && MODEL_PATH.test(path));
  const neededFields = isKnown ? undefined : THROUGH_GATEWAY.find(([one]) => one.test(path))?.[1];
  if (!isKnown && !neededFields) return undefined;
  const named = (pattern ?? /\/(?:models|deployments)\/([^/:]+)(?::|\/(?:audio|images)\/)/).exec(path)?.[1];
  return {
    family: family ?? (inHeader ? 'gateway' : 'openai'),
    model: inHeader ?? (named === undefined ? undefined : modelIn(named)),
    embeds: /embed|rerank/i.test(path),
    streams: /stream/i.test(path) || (inHeader !== undefined && header('ai-language-model-streaming') === 'true'),
    providerId,
    isOpaque: !family,
    isOnlyCounted: !onlyRunsModel,
    isModelHost,
    promptFields,
    mayOmitModel: MAY_OMIT_MODEL.test(path),
    neededFields,
  };
}

/** For a call whose path says nothing: one that starts a job through a proxy, or one that only its answer gives away. */
export const opaqueApiOf = (providerId: string | undefined, neededFields?: string[]): Api => ({
  neededFields,
  family: 'openai',
  model: undefined,
  embeds: false,
  streams: false,
  providerId,
  isOpaque: true,
  isOnlyCounted: true,
  isModelHost: false,
  promptFields: [],
});

/** For a WebSocket: the provider's name, if it is a model's realtime session. */
export function realtimeProviderAt(host: string, url: string): string | undefined {
  const path = url.split('?', 1)[0]!;
  return REALTIME.test(path) && (!GENERAL_HOST.test(host) || MODEL_PATH.test(path))
    ? (providerIdAt(host, path) ??
        (/\/v1\/realtime\?(.*&)?(model|intent|call_id)=/.test(url) ? 'openai-compatible' : undefined))
    : undefined;
}
