import { SourceMap, type SourceMapPayload, type SourceMapping } from 'node:module';
import {
  closeSync,
  fileURLToPath,
  findSourceMap,
  openSync,
  pathToFileURL,
  readFileSync,
  readSync,
  statSync,
} from '../../base/natives';
import { RecentMap } from '../../base/recent-map';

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
/** A map of this size is read and parsed in some 10 ms. */
const SMALL_BYTES = 96 * 1024;
const TAIL_BYTES = 1024;

const maps = new RecentMap<string, LoadedMap | undefined>(MAX_MAPS);

function readBounded(file: string | URL): string {
  if (statSync(file).size > MAX_FILE_BYTES) throw new RangeError('too large');
  return readFileSync(file, 'utf8');
}

/** A hidden map lies beside its file, with no link to it. */
const linkIn = (source: string, fileUrl: URL): string =>
  /^\/\/# sourceMappingURL=(\S+)\s*$/.exec(source.slice(source.lastIndexOf('//# sourceMappingURL=')))?.[1] ??
  `${fileUrl.href}.map`;

function tailOf(file: string, size: number): string {
  const [fd, tail] = [openSync(file, 'r'), Buffer.alloc(TAIL_BYTES)];
  try {
    return tail.toString('utf8', 0, readSync(fd, tail, 0, TAIL_BYTES, Math.max(0, size - TAIL_BYTES)));
  } finally {
    closeSync(fd);
  }
}

/** Whether the file has a map that would take long to read. One that has none is marked so. */
function hasLargeMap(file: string): boolean {
  if (maps.has(file)) return false;
  try {
    const { size } = statSync(file);
    const [tail, fileUrl] = [tailOf(file, size), pathToFileURL(file)];
    const link = linkIn(tail, fileUrl);
    if (link.startsWith('data:') || /^[\w+/=]+\s*$/.test(tail)) return size > SMALL_BYTES;
    const mapSize = statSync(new URL(link, fileUrl), { throwIfNoEntry: false })?.size;
    if (mapSize === undefined && size > SMALL_BYTES && !findSourceMap(file)) maps.set(file, undefined);
    return mapSize !== undefined && Math.max(mapSize, size) > SMALL_BYTES;
  } catch {
    return false;
  }
}

function readMap(file: string): LoadedMap | undefined {
  const fileUrl = pathToFileURL(file);
  // Node has the map if it runs with --enable-source-maps, or under a loader such as tsx.
  const known = findSourceMap(file);
  if (known) return { map: known, base: fileUrl };

  const source = readBounded(file);
  const link = linkIn(source, fileUrl);
  const inline = link.startsWith('data:');
  const mapUrl = inline ? fileUrl : new URL(link, fileUrl);
  const json = inline ? Buffer.from(link.slice(link.indexOf(',') + 1), 'base64').toString() : readBounded(mapUrl);
  const payload = JSON.parse(json) as SourceMapPayload;
  const base = payload.sourceRoot ? new URL(payload.sourceRoot.replace(/\/?$/, '/'), mapUrl) : mapUrl;
  return { map: new SourceMap(payload), base };
}

function mapOf(file: string): LoadedMap | undefined {
  if (!maps.has(file)) {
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
export const originalPosition = (position: Position): Position => trace(position, true)!;

/** The same, but undefined if it would take a large map. */
export const originalPositionIfQuick = (position: Position): Position | undefined => trace(position, false);

function trace(position: Position, mayTakeLong: boolean, buildsLeft = MAX_BUILD_STEPS): Position | undefined {
  if (!mayTakeLong && hasLargeMap(position.file)) return undefined;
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
  return mayBeBuilt ? trace(original, mayTakeLong, buildsLeft - 1) : original;
}
