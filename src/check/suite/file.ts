import { readFileSync, renameSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { decodeJson, encodingOfJson } from '../../base/text/decode';
import { messageOf } from '../../base/text/printable';
import { type CheckOptions, planOf, UsageError } from '../options';
import type { KnownLeak } from './baseline';
import { parsePlaced, type Placed, PlacedError } from './json';
import { SCHEMA, validate } from './schema';

const MAX_BYTES = 1024 * 1024;
const MAX_REQUESTS = 500;

type Settings = Omit<CheckOptions, 'body' | 'headers'> & { headers?: Record<string, string> };
type Request = Settings & { name?: string; body?: unknown; bodyFile?: string };

function withVariables(text: string): string {
  return text.replaceAll(/\$\{(\w+)\}/g, (_, name: string) => {
    if (process.env[name] === undefined) throw new UsageError(`The environment variable ${name} is not set.`);
    return process.env[name];
  });
}

const lowerCased = (headers: Record<string, string> = {}): Record<string, string> =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), withVariables(value)]));

function readText(path: string): { text: string; bytes: Buffer } {
  try {
    const stats = statSync(path);
    if (stats.isDirectory() || stats.size > MAX_BYTES)
      throw new Error(stats.isDirectory() ? 'it is a folder' : 'it is over 1 MiB');
    const bytes = readFileSync(path);
    return { text: decodeJson(bytes), bytes };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const why =
      code === 'ENOENT'
        ? 'there is no such file'
        : code?.startsWith('ERR_')
          ? 'it is not in UTF-8 or UTF-16'
          : messageOf(error);
    throw new UsageError(`--config cannot read "${path}": ${why}.`);
  }
}

/** The file of `check --config`. A mistake in it is a `UsageError` that names its line and column. */
export class SuiteFile {
  readonly folder: string;
  readonly requests: { name: string; options: CheckOptions }[] = [];
  readonly baseline: KnownLeak[];
  readonly #text: string;
  readonly #bytes: Buffer;
  readonly #root: Placed;

  /** `given` is from the command line, and wins. */
  constructor(
    private readonly path: string,
    given: Partial<CheckOptions>,
  ) {
    this.folder = dirname(resolve(path));
    ({ text: this.#text, bytes: this.#bytes } = readText(path));
    this.#root = this.#placing(0, () => parsePlaced(this.#text));
    this.#placing(0, () => validate(this.#root, SCHEMA));
    const {
      requests: _,
      baseline = [],
      ...shared
    } = this.#root.value as Settings & { requests: unknown; baseline?: KnownLeak[] };
    this.baseline = baseline;
    for (const { value, from } of this.#root.children.get('requests')!.children.values())
      this.#placing(from, () => this.#add(shared, value as Request, given));
  }

  /** Everything else in the file stays as it is, its comments and encoding too. */
  writeBaseline(leaks: KnownLeak[]): void {
    const text = this.#text;
    const [lineEnd, indent] = [/\r\n|\r|\n/.exec(text)?.[0] ?? '\n', /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  '];
    const list = JSON.stringify(leaks, null, indent).replaceAll('\n', lineEnd + indent);
    const [known, { to: end }] = [this.#root.children.get('baseline'), [...this.#root.children.values()].at(-1)!];
    const changed = known
      ? text.slice(0, known.from) + list + text.slice(known.to)
      : `${text.slice(0, end)},${lineEnd}${indent}"baseline": ${list}${text.slice(end)}`;
    const encoding = encodingOfJson(this.#bytes);
    const bytes = Buffer.from(changed, encoding === 'utf-8' ? 'utf8' : 'utf16le');
    const path = realpathSync(this.path);
    if (!readFileSync(path).equals(this.#bytes))
      throw new UsageError(`${this.path} has changed during the check, so no baseline is written.`);
    writeFileSync(`${path}.new`, encoding === 'utf-16be' ? bytes.swap16() : bytes, { mode: statSync(path).mode });
    renameSync(`${path}.new`, path);
  }

  #add(shared: Settings, { name, body, bodyFile, ...own }: Request, given: Partial<CheckOptions>): void {
    const isPath = own.url.startsWith('/');
    if (isPath && !shared.url) throw new UsageError('This request has only a path, so the file needs a "url".');
    if (body !== undefined && bodyFile !== undefined) throw new UsageError('Give "body" or "bodyFile", and not both.');
    const isJson = typeof body === 'object' || bodyFile?.endsWith('.json');
    const options: CheckOptions = {
      ...shared,
      ...own,
      url: withVariables(isPath ? shared.url.replace(/\/$/, '') + own.url : own.url),
      headers: {
        ...(isJson && { 'content-type': 'application/json' }),
        ...lowerCased(shared.headers),
        ...lowerCased(own.headers),
      },
      body: bodyFile
        ? readFileSync(resolve(this.folder, bodyFile))
        : typeof body === 'object'
          ? JSON.stringify(body)
          : (body as string),
      cwd: given.command ? undefined : this.folder,
      ...given,
    };
    const { method, url } = planOf(options);
    const named = name ?? `${method} ${url.pathname}`;
    if (this.requests.some((other) => other.name === named))
      throw new UsageError(`Two requests are called "${named}". Give one a "name".`);
    if (this.requests.push({ name: named, options }) > MAX_REQUESTS)
      throw new UsageError(`A file has ${MAX_REQUESTS} requests at most.`);
  }

  #placing<Result>(at: number, step: () => Result): Result {
    try {
      return step();
    } catch (error) {
      const lines = this.#text.slice(0, error instanceof PlacedError ? error.at : at).split(/\r\n|\r|\n/);
      throw new UsageError(`${this.path}:${lines.length}:${lines.at(-1)!.length + 1}: ${messageOf(error)}`);
    }
  }
}
