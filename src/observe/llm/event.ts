// The parts from which each format's reader makes its event.
import type { Report, UsageFormat } from './usage';
import { amount } from './usage-fields';

/** What one message of a response means. Its text is measured and let go. */
export interface LlmEvent {
  text?: string;
  /** Reasoning that is sent. */
  thinking?: string;
  /** The reasoning that is billed is not what is sent: that is a summary, or redacted. */
  thinksPrivately?: boolean;
  report?: Report | undefined;
  /** Another count of the same call, which should agree. */
  secondReport?: Report | undefined;
  model?: string;
  serviceTier?: string;
  isOllama?: boolean;
  /** It reports an error, whatever the response's status was. */
  isError?: boolean;
  /** What it says of the remote job that it is about. */
  job?: { id: string | undefined; status: string; streamUrl?: string | undefined };
}

// oxlint-disable-next-line typescript/no-explicit-any -- any JSON at all: every value is checked as it is read
export type Json = any;

export const typeOf = (json: Json): string => (typeof json?.type === 'string' ? json.type : '');
export const each = (items: unknown): Json[] => (Array.isArray(items) ? items : []);
export const joined = (...parts: unknown[]): string =>
  parts
    .flat(4)
    .filter((part) => typeof part === 'string')
    .join('');
export const asText = (value: unknown): unknown =>
  typeof value === 'object' && value !== null ? JSON.stringify(value) : value;

export const reportOf = (format: UsageFormat, usage: unknown): Report | undefined =>
  typeof usage === 'object' && usage !== null
    ? {
        format,
        fields: Object.fromEntries(Object.entries(usage).filter(([, value]) => value !== null && value !== undefined)),
      }
    : undefined;

export function plain(input: unknown, output: unknown, more: object = {}): Report | undefined {
  const isEmpty = amount(input) === undefined && amount(output) === undefined;
  return isEmpty ? undefined : reportOf('plain', { input_tokens: input, output_tokens: output, ...more });
}
