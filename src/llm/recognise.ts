/** The family of a wire format. Compatible servers and gateways share their original's. */
export type Family = 'openai' | 'anthropic' | 'google' | 'ollama' | 'bedrock';

export interface Api {
  family: Family;
  embeds: boolean;
  /** Where the path names it. Otherwise the body must, or the call is not an LLM's. */
  model: string | undefined;
  streams: boolean;
}

// One test turns away nearly every other call.
const LIKELY = /completions|responses|messages|embed|generate|\/chat|\/model\/|rawPredict/i;

const PATHS: [Family, RegExp][] = [
  ['google', /\/models\/([^/:]+):(?:(?:stream)?generateContent|embedContent|batchEmbedContents)$/i],
  ['anthropic', /\/anthropic\/models\/([^/:]+):(?:stream)?rawPredict$/i],
  ['bedrock', /\/model\/([^/]+)\/(?:converse|converse-stream|invoke|invoke-with-response-stream)$/],
  ['ollama', /\/api\/(?:chat|generate|embed|embeddings)$/],
  ['openai', /\/deployments\/([^/]+)\/(?:chat\/completions|completions|embeddings)$/],
  ['openai', /\/(?:completions|responses|embeddings)$/],
  ['anthropic', /\/v1\/messages$/],
];

/** A Bedrock model may be an ARN, which holds an account's number. */
const modelIn = (segment: string): string => segment.replaceAll(/%3A/gi, ':').split(/%2F/i).at(-1)!;

/** The API that a POST to this path would be, on any host. */
export function apiOf(url: string): Api | undefined {
  if (!LIKELY.test(url)) return undefined;
  const path = url.split('?', 1)[0]!;
  for (const [family, pattern] of PATHS) {
    const found = pattern.exec(path);
    if (!found) continue;
    const model = found[1] === undefined ? undefined : modelIn(found[1]);
    return { family, model, embeds: /embed/i.test(path), streams: /stream/i.test(path) };
  }
  return undefined;
}
