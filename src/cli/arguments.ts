import { parseArgs } from 'node:util';
import { duration } from '../base/config/values';
import { didYouMean } from '../base/text/nearest';
import { type CheckOptions, UsageError } from '../check/options';
import { bodyOf, type Given, headersOf } from './request-flags';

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
  config: text,
  'write-baseline': flag,
  write: flag,
  json: flag,
  silent: { ...flag, short: 's' },
  // These change nothing here, and are taken so that a curl line can be pasted.
  'no-buffer': { ...flag, short: 'N' },
  'show-error': { ...flag, short: 'S' },
  compressed: flag,
};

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

const ONLY_OF = { check: ['try-stop', 'config', 'write-baseline', 'agent'], fix: ['write'] };
/** With --config, the requests are in the file, and these apply to all of them. */
const FOR_EVERY_REQUEST = [
  'command',
  'after',
  'clients',
  'maxWorkMs',
  'maxOrphans',
  'startTimeoutMs',
  'setup',
  'idleMs',
  'waitMs',
  'maxTimeMs',
  'agent',
] as const;
const WITH_CONFIG = /^(config|write-baseline|json|silent|after|clients|max-.*|start-timeout|setup|idle|wait|agent)$/;

export interface Arguments {
  options: CheckOptions;
  /** What the command line changes of a file's settings. */
  overrides: Partial<CheckOptions>;
  config: string | undefined;
  writesBaseline: boolean;
  writes: boolean;
  json: boolean;
  silent: boolean;
}

export function parseCheck(verb: 'check' | 'fix', args: string[], command: string[] | undefined): Arguments {
  const { given, positionals } = readFlags(args);
  const all = (name: string): string[] => given.filter((one) => one.name === name).map(({ value }) => value);
  const last = (name: string): string | undefined => all(name).at(-1);
  const has = (name: string): boolean => last(name) !== undefined;
  const read = (name: string, parse: typeof amount): number | undefined =>
    has(name) ? parse(name, last(name)!) : undefined;

  const other = verb === 'check' ? 'fix' : 'check';
  const stray = ONLY_OF[other].find((name) => has(name));
  if (stray) throw new UsageError(`--${stray} is an option of ${other}, and not of ${verb}.`);
  const inFile =
    has('config') && (given.find(({ name }) => !WITH_CONFIG.test(name))?.name.replace(/^/, '--') ?? positionals[0]);
  if (inFile)
    throw new UsageError(`With --config, the requests are described in the file, so ${inFile} cannot be given.`);

  const [url = has('config') ? '' : undefined, extra] = [...all('url'), ...positionals];
  if (url === undefined)
    throw new UsageError(`${verb} needs a URL, as in: postcancel ${verb} http://127.0.0.1:3000/chat -- node app.js`);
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
  const overrides = Object.fromEntries(
    FOR_EVERY_REQUEST.flatMap((name) => (options[name] === undefined ? [] : [[name, options[name]]])),
  );
  const [config, writesBaseline, writes] = [last('config'), has('write-baseline'), has('write')];
  return { options, overrides, config, writesBaseline, writes, json: has('json'), silent: has('silent') };
}
