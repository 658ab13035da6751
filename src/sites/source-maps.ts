import { readFileSync, statSync } from 'node:fs';
import { findSourceMap, SourceMap, type SourceMapping, type SourceMapPayload } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** Lines and columns count from 1. */
export interface Position {
  file: string;
  line: number;
  column: number;
}

interface LoadedMap {
  map: SourceMap;
  base: URL;
}

const MAX_MAPS = 200;
const MAX_BUILD_STEPS = 3;
const MAX_FILE_BYTES = 32 * 1024 * 1024;
const maps = new Map<string, LoadedMap | undefined>();

function readBounded(file: string | URL): string {
  if (statSync(file).size > MAX_FILE_BYTES) throw new RangeError('too large');
  return readFileSync(file, 'utf8');
}

function readMap(file: string): LoadedMap | undefined {
  const fileUrl = pathToFileURL(file);
  // Node has the map if it runs with --enable-source-maps, or under a loader such as tsx.
  const known = findSourceMap(file);
  if (known) return { map: known, base: fileUrl };

  const source = readBounded(file);
  // A hidden map lies beside its file, with no link to it.
  const link =
    /^\/\/# sourceMappingURL=(\S+)\s*$/.exec(source.slice(source.lastIndexOf('//# sourceMappingURL=')))?.[1] ??
    `${fileUrl.href}.map`;
  const inline = link.startsWith('data:');
  const mapUrl = inline ? fileUrl : new URL(link, fileUrl);
  const json = inline ? Buffer.from(link.slice(link.indexOf(',') + 1), 'base64').toString() : readBounded(mapUrl);
  const payload = JSON.parse(json) as SourceMapPayload;
  const base = payload.sourceRoot ? new URL(payload.sourceRoot.replace(/\/?$/, '/'), mapUrl) : mapUrl;
  return { map: new SourceMap(payload), base };
}

function mapOf(file: string): LoadedMap | undefined {
  if (!maps.has(file)) {
    if (maps.size >= MAX_MAPS) maps.delete(maps.keys().next().value!);
    try {
      maps.set(file, readMap(file));
    } catch {
      // With a missing or damaged map, the place in the generated file is still true.
      maps.set(file, undefined);
    }
  }
  return maps.get(file);
}

export const toPath = (name: string): string => (name.startsWith('file:') ? fileURLToPath(name) : name);

/** The place in the source that a place in a generated file came from, or the place itself. */
export function originalPosition(position: Position, buildsLeft = MAX_BUILD_STEPS): Position {
  const loaded = mapOf(position.file);
  const entry = loaded?.map.findEntry(position.line - 1, position.column - 1) as SourceMapping | undefined;
  if (!loaded || !entry?.originalSource || entry.generatedLine !== position.line - 1) return position;
  const url = URL.canParse(entry.originalSource, loaded.base.href)
    ? new URL(entry.originalSource, loaded.base)
    : undefined;
  const file = url?.protocol === 'file:' && !url.host ? fileURLToPath(url) : entry.originalSource;
  const original = { file, line: entry.originalLine + 1, column: entry.originalColumn + 1 };
  // SvelteKit, for one, bundles its own bundle again.
  const mayBeBuilt =
    buildsLeft > 1 && file !== position.file && /\.[cm]?js$/.test(file) && !file.includes('node_modules');
  return mayBeBuilt ? originalPosition(original, buildsLeft - 1) : original;
}
