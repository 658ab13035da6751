import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { duration } from '../base/config/values';
import { didYouMean } from '../base/text/nearest';
import { type CheckOptions, UsageError } from '../check/options';

const text = { type: 'string', multiple: true } as const;
const flag = { type: 'boolean' } as const;

const FLAGS: Record<string, { type: 'string' | 'boolean'; short?: string }> = {
  request: { ...text, short: 'X' },
  header: { ...text, short: 'H' },
  data: { ...text, short: 'd' },
  'data-binary': text,
  'data-raw': text,
  user: { ...text, short: 'u' },
  cookie: { ...text, short: 'b' },
  'user-agent': { ...text, short: 'A' },
  insecure: { ...flag, short: 'k' },
  http2: flag,
  'http2-prior-knowledge': flag,
  url: text,
  after: text,
  'first-byte': flag,
  'mid-upload': flag,
  reset: flag,
  clients: text,
  'max-work-ms': text,
  'max-orphans': text,
  'start-timeout': text,
  idle: text,
  setup: text,
  wait: text,
  control: flag,
  'try-stop': flag,
  'max-time': { ...text, short: 'm' },
  agent: text,
  json: flag,
  silent: { ...flag, short: 's' },
  // These change nothing here, and are taken so that a curl line can be pasted.
  'no-buffer': { ...flag, short: 'N' },
  'show-error': { ...flag, short: 'S' },
  compressed: flag,
};

interface Given {
  name: string;
  value: string;
}

function readFlags(args: string[]): { given: Given[]; positionals: string[] } {
  // Not strict: its messages run to several lines.
  const { tokens, positionals } = parseArgs({
    args,
    options: FLAGS,
    strict: false,
    tokens: true,
    allowPositionals: true,
  });
  const jsonAt = args.indexOf('--json');
  if (
    (jsonAt >= 0 && /^\s*([{@]|\[(?![\da-f:]+\]))/i.test(args[jsonAt + 1] ?? '')) ||
    args.some((arg) => arg.startsWith('--json='))
  )
    throw new UsageError(
      "Unlike curl's, --json takes no body: it prints the result as JSON. Send one with -H 'content-type: application/json' -d BODY.",
    );
  const given = tokens
    .filter((token) => token.kind === 'option')
    .map(({ name, rawName, value, inlineValue }) => {
      const type = Object.hasOwn(FLAGS, name) ? FLAGS[name]!.type : undefined;
      const hint = (): string =>
        (rawName.length > 2 &&
          didYouMean(
            rawName,
            Object.keys(FLAGS).map((known) => `--${known}`),
          )) ||
        ` See postcancel --help.${dashesHint(process.platform)}`;
      if (!type) throw new UsageError(`${rawName} is not an option.${hint()}`);
      if (type === 'boolean' && value !== undefined) throw new UsageError(`${rawName} takes no value.`);
      if (
        type === 'string' &&
        (value === undefined || (!inlineValue && /^--[a-z]/.test(value) && !name.startsWith('data')))
      )
        throw new UsageError(`${rawName} needs a value.`);
      return { name, value: value ?? '' };
    });
  return { given, positionals };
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

function bodyOf(given: Given[]): Buffer | undefined {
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

function headersOf(given: Given[], defaults: Record<string, string | undefined>): Record<string, string | string[]> {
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

function milliseconds(name: string, value: string): number {
  const ms = duration(0).parse(value.trim());
  if (ms === undefined) throw new UsageError(`--${name} takes a time, such as 300 or 1.5s, and not "${value}".`);
  return ms;
}

function amount(name: string, value: string): number {
  const isSeconds = name === 'max-time';
  if ((isSeconds ? /^\d*\.?\d+$/ : /^\d+$/).test(value)) return Number(value) * (isSeconds ? 1000 : 1);
  throw new UsageError(`--${name} takes ${isSeconds ? 'seconds' : 'a whole number'}, and not "${value}".`);
}

/** PowerShell takes a bare `--` for itself. */
const dashesHint = (platform: string): string =>
  platform === 'win32' ? " In PowerShell, write '--' with its quotes." : '';

export function parseCheck(
  args: string[],
  command: string[] | undefined,
): { options: CheckOptions; json: boolean; silent: boolean } {
  const { given, positionals } = readFlags(args);
  const all = (name: string): string[] => given.filter((one) => one.name === name).map(({ value }) => value);
  const last = (name: string): string | undefined => all(name).at(-1);
  const has = (name: string): boolean => last(name) !== undefined;
  const read = (name: string, parse: typeof amount): number | undefined =>
    has(name) ? parse(name, last(name)!) : undefined;

  const [url, extra] = [...all('url'), ...positionals];
  if (url === undefined)
    throw new UsageError('check needs a URL, as in: postcancel check http://127.0.0.1:3000/chat -- node app.js');
  if (extra !== undefined)
    throw new UsageError(
      `"${extra}" is one argument too many. The service's command goes after --.${dashesHint(process.platform)}`,
    );
  if (command?.length === 0) throw new UsageError('No command follows --.');
  if (has('first-byte') && has('mid-upload'))
    throw new UsageError('--first-byte and --mid-upload cannot be used together.');

  const body = bodyOf(given);
  const headers = headersOf(given, {
    'content-type': body && !url.startsWith('ws') ? 'application/x-www-form-urlencoded' : undefined,
    authorization: last('user') && `Basic ${Buffer.from(last('user')!).toString('base64')}`,
    cookie: all('cookie').join('; '),
    'user-agent': last('user-agent'),
  });
  const options: CheckOptions = {
    url,
    command,
    body,
    headers,
    method: last('request'),
    insecure: has('insecure'),
    http2: has('http2') || has('http2-prior-knowledge'),
    after: has('after')
      ? all('after')
          .flatMap((list) => list.split(','))
          .map((time) => milliseconds('after', time))
      : undefined,
    leave: has('first-byte') ? 'first-byte' : has('mid-upload') ? 'mid-upload' : 'sent',
    reset: has('reset'),
    clients: read('clients', amount),
    maxWorkMs: read('max-work-ms', milliseconds),
    maxOrphans: read('max-orphans', amount),
    startTimeoutMs: read('start-timeout', milliseconds),
    control: has('control'),
    tryStop: has('try-stop'),
    setup: given.findLast(({ name }) => name === 'setup')?.value,
    idleMs: read('idle', milliseconds),
    waitMs: read('wait', milliseconds),
    maxTimeMs: read('max-time', amount),
    agent: last('agent'),
  };
  return { options, json: has('json'), silent: has('silent') };
}
