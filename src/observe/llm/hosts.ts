import { loadLibrary } from '../../base/own-time';

/** Addresses that the price table lacks. Its ids are used where it has the provider. */
const MORE_ADDRESSES: [id: string, pattern: string][] = [
  ['together', String.raw`api\.together\.ai`],
  ['aws', String.raw`bedrock-(mantle\.[\w-]+\.api\.aws|agent-runtime\.[\w-]+\.amazonaws\.com)`],
  ['sagemaker', String.raw`runtime\.sagemaker\.[\w-]+\.amazonaws\.com`],
  ['watsonx', String.raw`[\w-]+\.ml\.cloud\.ibm\.com`],
  ['huggingface', String.raw`((router|api-inference)\.huggingface\.co|[\w.-]+\.endpoints\.huggingface\.cloud)`],
  ['replicate', String.raw`api\.replicate\.com`],
  ['fal', String.raw`(queue\.)?fal\.run`],
  ['deepgram', String.raw`api(\.eu)?\.deepgram\.com`],
  ['elevenlabs', String.raw`api\.elevenlabs\.io`],
  ['assemblyai', String.raw`api(\.eu)?\.assemblyai\.com`],
  ['aleph-alpha', String.raw`api\.aleph-alpha\.com`],
  ['writer', String.raw`api\.writer\.com`],
  ['stability', String.raw`api\.stability\.ai`],
  ['jina', String.raw`api\.jina\.ai`],
  ['ai21', String.raw`api\.ai21\.com`],
];

/** On these, a model's path can be anything. */
export const ONLY_MODELS_HOST = /huggingface\.(co|cloud)$|(^|\.)fal\.run$/;

/** The price table gives these to a provider, though they also serve uploads, invoices and anybody's own code. */
export const GENERAL_HOST =
  /(?<!aiplatform|aiplatform\.\w+\.rep|generativelanguage)\.googleapis\.com$|\.(azure-api\.net|cognitiveservices\.azure\.com|modal\.(run|direct))$|^api\.cursor\.com$/;

let addresses: [id: string, pattern: RegExp][] | undefined;
/** Most services call one address again and again. */
let latest: { url: string; id: string | undefined } | undefined;

/** The build copies the price table's patterns into a file of their own, so that no healthy request loads the table. */
export function providerIdAt(host: string, path: string): string | undefined {
  addresses ??= [
    ...loadLibrary(() => require('./addresses.json') as [string, string][]),
    ...MORE_ADDRESSES.map(([id, pattern]): [string, string] => [id, `https://${pattern}/`]),
  ].map(([id, pattern]) => [id, new RegExp(`^(?:${pattern})`)]);
  const url = `https://${host}${path}`;
  if (latest?.url !== url) latest = { url, id: addresses.find(([, pattern]) => pattern.test(url))?.[0] };
  return latest.id;
}
