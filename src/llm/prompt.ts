import { estimateTokens } from './estimate';
import { parseJson } from './framing';
import { asBuffer, Held } from './held';

const PROMPT_FIELDS = [
  'messages',
  'input',
  'prompt',
  'contents',
  'content',
  'requests',
  'system',
  'systemInstruction',
  'instructions',
  'tools',
  'inputText',
];
/** Roles and separators, which providers count for each message. */
const TOKENS_A_MESSAGE = 3;
const MAX_DEPTH = 32;
const SAMPLE_CHARACTERS = 20_000;
/** What is kept of a body that is too large to hold: its model is named at one end or the other. */
const EDGE_BYTES = 4096;

function tokensIn(value: unknown, depth = 0): number {
  if (typeof value === 'string') {
    // An image or a file is not billed by the length of its base64.
    if (/^(data:|[\w+/=-]{200})/.test(value)) return 0;
    const sample = value.slice(0, SAMPLE_CHARACTERS);
    return sample === '' ? 0 : (estimateTokens(sample) * value.length) / sample.length;
  }
  if (typeof value === 'number') return 1;
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return 0;
  const inner = Object.values(value).reduce<number>((total, item) => total + tokensIn(item, depth + 1), 0);
  return inner + ('role' in value ? TOKENS_A_MESSAGE : 0);
}

export interface PromptFacts {
  model: string | undefined;
  hasPrompt: boolean;
  streams: boolean | undefined;
}

/** The body of a request, held while the call is in flight and read only if its request is cancelled. */
export class Prompt {
  wasSent = false;
  readonly #held = new Held();
  #edges: string | undefined;

  add(data: unknown): void {
    const chunk = typeof data === 'string' ? data : asBuffer(data);
    if (!chunk?.length) return;
    this.wasSent = true;
    if (this.#edges === undefined && this.#held.add(chunk)) return;
    const edge = (from: number, to?: number): Buffer =>
      typeof chunk === 'string' ? Buffer.from(chunk.slice(from, to)) : chunk.subarray(from, to);
    const head = this.#edges ?? this.#text() + edge(0, EDGE_BYTES).toString();
    this.#edges = Buffer.from(head.slice(0, EDGE_BYTES) + edge(-EDGE_BYTES).toString()).toString();
    this.#held.release();
  }

  /** Undefined while the body is incomplete. Inside a JSON string quotes are escaped, so only real keys match. */
  facts(): PromptFacts | undefined {
    const text = this.#edges ?? this.#text();
    if (text === '' || (/^\s*\{/.test(text) && !/\}\s*$/.test(text.slice(-16)))) return undefined;
    const streams = /"stream"\s*:\s*(true|false)/.exec(text)?.[1];
    return {
      model: /"model"\s*:\s*"([^"\\]{1,200})"/.exec(text)?.[1],
      hasPrompt: /"(messages|input|prompt)"\s*:/.test(text),
      streams: streams === undefined ? undefined : streams === 'true',
    };
  }

  estimate(): number | undefined {
    const body = parseJson(this.#text()) as Record<string, unknown> | null | undefined;
    return body ? Math.round(tokensIn(PROMPT_FIELDS.map((field) => body[field]))) : undefined;
  }

  release(): void {
    this.#held.release();
    this.#edges = undefined;
  }

  #text(): string {
    return this.#held.read().toString();
  }
}
