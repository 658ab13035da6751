// A request's body and headers, from flags as curl takes them.
import { readFileSync } from 'node:fs';
import { UsageError } from '../check/options';

export interface Given {
  name: string;
  value: string;
}

function readFile(flagName: string, file: string): Buffer {
  try {
    return readFileSync(file === '-' ? 0 : file);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new UsageError(
      `--${flagName} cannot read "${file}": ${code === 'ENOENT' ? 'there is no such file' : message}.`,
    );
  }
}

/** Text as editors and PowerShell save it, as UTF-8 with no byte-order mark. */
function asUtf8(bytes: Buffer): Buffer {
  const mark = bytes.toString('hex', 0, 3);
  if (mark === 'efbbbf') return bytes.subarray(3);
  const encoding = mark.startsWith('fffe') ? 'utf-16le' : mark.startsWith('feff') ? 'utf-16be' : undefined;
  return encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes;
}

export function bodyOf(given: Given[]): Buffer | undefined {
  const parts = given
    .filter(({ name }) => name.startsWith('data'))
    .map(({ name, value }) => {
      if (name === 'data-raw' || !value.startsWith('@')) return Buffer.from(value);
      const bytes = readFile(name, value.slice(1));
      // As curl does, --data drops a file's line breaks.
      return name === 'data' ? Buffer.from(asUtf8(bytes).filter((byte) => byte !== 10 && byte !== 13)) : bytes;
    });
  return parts.length === 0
    ? undefined
    : Buffer.concat(parts.flatMap((part, index) => (index > 0 ? [Buffer.from('&'), part] : [part])));
}

export function headersOf(
  given: Given[],
  defaults: Record<string, string | undefined>,
): Record<string, string | string[]> {
  const headers = new Map<string, string[]>();
  const lines = given
    .filter(({ name }) => name === 'header')
    .flatMap(({ name, value }) =>
      value.startsWith('@')
        ? asUtf8(readFile(name, value.slice(1)))
            .toString()
            .split(/[\r\n]+/)
            .filter((line) => line.trim())
        : [value],
    );
  for (const line of lines) {
    const [, name, value] = /^\s*([^:\s]+)\s*:(.*)$/s.exec(line) ?? [];
    if (!name)
      throw new UsageError(`--header takes 'Name: value', and "${line.slice(0, 20)}" has no colon after its name.`);
    headers.set(name.toLowerCase(), [...(headers.get(name.toLowerCase()) ?? []), value!.trim()].filter(Boolean));
  }
  for (const [name, value] of Object.entries(defaults)) if (value && !headers.has(name)) headers.set(name, [value]);
  return Object.fromEntries(
    [...headers]
      .filter(([, values]) => values.length > 0)
      .map(([name, values]) => [name, values.length > 1 ? values : values[0]!]),
  );
}
