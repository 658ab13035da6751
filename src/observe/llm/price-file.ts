import { readFileSync, statSync } from '../../base/natives';
import { decodeJson } from '../../base/text/decode';
import { didYouMean } from '../../base/text/nearest';
import { matcher } from '../../base/text/patterns';
import { messageOf } from '../../base/text/printable';

/** US dollars for a million tokens. */
export interface Rates {
  input: number;
  output: number;
  cachedInput: number;
}

export interface Override extends Rates {
  matches(model: string): boolean;
}

const MAX_FILE_BYTES = 1024 * 1024;
const FIELDS = ['input', 'output', 'cachedInput'];

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function ratesOf(entry: unknown): Rates {
  if (!isObject(entry)) throw new Error('it must look like {"input": 2.5, "output": 10}');
  const rates: Partial<Record<string, number>> = {};
  for (const [typed, value] of Object.entries(entry)) {
    const field = FIELDS.find((name) => name.toLowerCase() === typed.replace(/[\s_-]/g, '').toLowerCase());
    if (!field) throw new Error(`"${typed}" is not one of ${FIELDS.join(', ')}.${didYouMean(typed, FIELDS)}`);
    const rate =
      typeof value === 'string' && /^\s*\$?\d+(\.\d+)?\s*$/.test(value) ? Number(value.replace('$', '')) : value;
    if (typeof rate !== 'number' || !(rate >= 0 && rate < Infinity)) {
      throw new Error(`${field} is ${JSON.stringify(value)}, but must be dollars for a million tokens, such as 2.5`);
    }
    rates[field] = rate;
  }
  const { input, output, cachedInput } = rates;
  if (input === undefined || output === undefined) throw new Error('it needs both "input" and "output"');
  return { input, output, cachedInput: cachedInput ?? input };
}

/** Reads the user's prices. A bad entry costs only itself, and each problem is one sentence. */
export function readPriceFile(file: string): { overrides: Override[]; problems: string[] } {
  const overrides: Override[] = [];
  const problems: string[] = [];
  let table: unknown;
  try {
    if (statSync(file).size > MAX_FILE_BYTES) throw new Error('it is larger than 1 MiB');
    table = JSON.parse(decodeJson(readFileSync(file)).trim());
    if (!isObject(table)) throw new Error('it must be a JSON object with one entry for each model');
  } catch (error) {
    const isContent = error instanceof SyntaxError || error instanceof TypeError;
    const hint = isContent ? '. Save it as JSON in UTF-8, with no comments or trailing commas.' : '';
    return {
      overrides,
      problems: [`POSTCANCEL_PRICES: ${file} cannot be used, so the built-in prices apply: ${messageOf(error)}${hint}`],
    };
  }
  // An exact name wins over a pattern, wherever it stands in the file.
  const entries = Object.entries(table).toSorted(([a], [b]) => Number(a.includes('*')) - Number(b.includes('*')));
  for (const [model, entry] of entries) {
    try {
      overrides.push({ ...ratesOf(entry), matches: matcher([model.trim()]) });
    } catch (error) {
      problems.push(`POSTCANCEL_PRICES: the entry "${model}" in ${file} is ignored: ${messageOf(error)}`);
    }
  }
  return { overrides, problems };
}
