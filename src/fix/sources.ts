// The files that a fix changes: which may be touched, and putting them back.
import { isUtf8 } from 'node:buffer';
import { accessSync, constants, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { noteOnSite } from '../report/wording';
import { findUp } from './compiler/settings';
import { diffOf } from './diff';

const BOM = '\uFEFF';
const MAX_BYTES = 2 * 1024 * 1024;
const SAYS_GENERATED = /@generated|DO NOT EDIT|auto-?generated/i;
/** What tsc, esbuild, Babel, webpack and minifiers leave in their output. */
const COMPILED =
  /^\/\/# sourceMappingURL=|^Object\.defineProperty\(exports, ["']__esModule|^var __(toESM|defProp) =|__webpack_require__|^.{2000}/m;

export class Source {
  /** Without a byte-order mark, as V8 and the compiler count it. */
  text: string;
  readonly originalText: string;
  readonly #bom: string;
  #onDisk: Buffer;

  constructor(
    readonly path: string,
    private readonly original: Buffer,
  ) {
    const text = original.toString();
    this.#bom = text.startsWith(BOM) ? BOM : '';
    this.text = this.originalText = text.slice(this.#bom.length);
    this.#onDisk = original;
  }

  get isChanged(): boolean {
    return this.text !== this.originalText;
  }

  diff(folder: string): string {
    return diffOf(relative(folder, this.path).replaceAll('\\', '/'), this.original.toString(), this.#bom + this.text);
  }

  write(): void {
    this.#put(Buffer.from(this.#bom + this.text));
  }

  restore(): void {
    this.#put(this.original);
  }

  #put(bytes: Buffer): void {
    if (bytes.equals(this.#onDisk)) return;
    const found = readFileSync(this.path);
    // Somebody has saved the file in the meantime, and that must not be lost either.
    if (!found.equals(this.#onDisk)) {
      writeFileSync(`${this.path}.saved`, found);
      process.stderr.write(
        `postcancel: ${this.path} was changed during the fix. That version is in ${this.path}.saved.\n`,
      );
    }
    this.#onDisk = bytes;
    writeFileSync(this.path, bytes);
  }
}

function whyNotEditable(path: string, bytes: Buffer): string | undefined {
  if (/[\\/]node_modules[\\/]/.test(path)) return 'It is in a dependency.';
  if (!/\.[cm]?[jt]sx?$/.test(path)) return 'It is not in a JavaScript or TypeScript file.';
  if (bytes.length > MAX_BYTES || !isUtf8(bytes)) return 'Its file is over 2 MiB, or is not in UTF-8.';
  const text = bytes.toString();
  const isBuilt =
    /\.[cm]?js$/.test(path) &&
    /^(.*[\\/])?(dist|build|out)[\\/]/.test(relative(dirname(findUp(dirname(path), 'package.json') ?? path), path));
  if (noteOnSite(path) || isBuilt || SAYS_GENERATED.test(text.slice(0, 1000)) || COMPILED.test(text))
    return (
      noteOnSite(path) ?? 'It is in generated code. Build with source maps, so that the line is one of your source.'
    );
  return undefined;
}

export class Sources {
  readonly #opened = new Map<string, Source>();

  /** The file, or why it is not to be changed. */
  open(named: string): Source | string {
    try {
      const path = realpathSync(named);
      if (this.#opened.has(path)) return this.#opened.get(path)!;
      const bytes = readFileSync(path);
      const refusal = whyNotEditable(path, bytes);
      if (refusal) return refusal;
      accessSync(path, constants.W_OK);
      return this.#opened.set(path, new Source(path, bytes)).get(path)!;
    } catch (error) {
      return `Its file cannot be opened for writing: ${(error as NodeJS.ErrnoException).code}.`;
    }
  }

  get changed(): Source[] {
    return [...this.#opened.values()].filter(({ isChanged }) => isChanged);
  }

  write(): void {
    for (const source of this.changed) source.write();
  }

  readonly restore = (): void => {
    for (const source of this.#opened.values()) source.restore();
  };
}
