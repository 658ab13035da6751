import { Allowance } from './allowance';
import { estimateTokens } from './estimate';
import { FormFields } from './form';
import { parseJson } from './framing';
import { asBuffer, Held } from './held';
import { TopLevel } from './top-level';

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
  'texts',
  'values',
];
/** Roles and separators, which providers count for each message. */
const TOKENS_A_MESSAGE = 3;
const MAX_DEPTH = 32;
/** A body that is too large to hold is read in such pieces, and for this long whatever is left of the budget. */
const PASSING = { bytes: 256 * 1024, freeMs: 10 };

/** Adds a value's texts to the list, and gives the tokens that it takes beside them. */
function collect(value: unknown, texts: string[], depth = 0): number {
  // An image or a file is not billed by the length of its base64.
  if (typeof value === 'string' && !/^(data:|[\w+/=-]{200})/.test(value)) texts.push(value);
  if (typeof value === 'number') return 1;
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return 0;
  const inner = Object.values(value).reduce<number>((total, item) => total + collect(item, texts, depth + 1), 0);
  return inner + ('role' in value ? TOKENS_A_MESSAGE : 0);
}

function tokensIn(value: unknown): number {
  const texts: string[] = [];
  return collect(value, texts) + estimateTokens(texts.filter(Boolean).join(' '));
}

export interface PromptFacts {
  model: string | undefined;
  /** Its top-level keys. */
  fields: ReadonlyMap<string, unknown>;
  streams: boolean | undefined;
}

/** The body of a request, held while the call is in flight and read only if its request is cancelled. */
export class Prompt {
  wasSent = false;
  isComplete = false;
  readonly #held = new Held();
  /** For a body that is too large to hold, which is read as it passes. */
  #passing: TopLevel | FormFields | undefined;
  #allowance: Allowance | undefined;
  #isForm = false;

  add(data: unknown): void {
    const chunk = typeof data === 'string' ? data : asBuffer(data);
    if (!chunk?.length) return;
    if (!this.wasSent) this.#isForm = chunk[0] === '-' || chunk[0] === 0x2d;
    this.wasSent = true;
    if (!this.#passing && this.#held.add(chunk)) return;
    const reader = (this.#passing ??= this.#readHeld());
    const allowance = (this.#allowance ??= new Allowance());
    this.#held.release();
    for (let at = 0; at < chunk.length && !allowance.isSpent; at += PASSING.bytes) {
      const end = at + PASSING.bytes;
      allowance.spend('sample', allowance.usedMs < PASSING.freeMs, () =>
        reader.read(typeof chunk === 'string' ? Buffer.from(chunk.slice(at, end)) : chunk.subarray(at, end)),
      );
    }
  }

  /** Undefined while the body is incomplete, and if it was too costly to read. */
  facts(): PromptFacts | undefined {
    const { fields, isDone } = this.#passing ?? this.#readHeld();
    const [model, streams] = [fields.get('model') ?? fields.get('model_id'), fields.get('stream')];
    if (!isDone && (!this.isComplete || this.#allowance?.isSpent)) return undefined;
    return {
      model: typeof model === 'string' && model !== '' ? model : undefined,
      fields,
      streams: typeof streams === 'boolean' ? streams : undefined,
    };
  }

  /** A quick look, without parsing. */
  mayHave(field: string): boolean {
    return this.#passing !== undefined || this.#held.text().includes(`"${field}"`);
  }

  #readHeld(): TopLevel | FormFields {
    const topLevel = this.#isForm ? new FormFields() : new TopLevel();
    for (const chunk of this.#held.chunks()) topLevel.read(chunk);
    return topLevel;
  }

  estimate(): number | undefined {
    const body = parseJson(this.#held.text()) as Record<string, unknown> | null | undefined;
    return body ? Math.round(tokensIn(PROMPT_FIELDS.map((field) => body[field]))) : undefined;
  }

  release(): void {
    this.#held.release();
    this.#passing = undefined;
  }
}
