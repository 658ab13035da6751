import { foldSegment } from '../../../routes/fold';

interface Match {
  path: string;
  params: Record<string, unknown>;
}

export interface Layer {
  route?: object;
  handle?: unknown;
  /** Express 5. `rawPath` is there from router 2.3. */
  slash?: boolean;
  rawPath?: unknown;
  matchers?: ((path: string) => Match | false)[];
  /** Express 4. */
  regexp?: RegExp & { fast_slash?: boolean };
  keys?: { name: string | number }[];
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// Not `layer.match`: that writes to the layer, which all requests share.
function match(layer: Layer, path: string): Match | undefined {
  if (layer.slash || layer.regexp?.fast_slash) return { path: '', params: {} };
  try {
    for (const matcher of layer.matchers ?? []) {
      const found = matcher(path);
      if (found) return found;
    }
  } catch {
    return undefined; // A badly encoded parameter, to which Express has answered 400.
  }
  const found = layer.regexp && path.match(layer.regexp);
  if (!found) return undefined;
  const params = layer.keys?.map(({ name }, index) => [name, found[index + 1] && decode(found[index + 1]!)]);
  return { path: found[0], params: Object.fromEntries(params ?? []) as Match['params'] };
}

/** Most versions of Express do not keep a mount's pattern, so the names are put back where their values stand. */
function rebuild(layer: Layer, { path, params }: Match): string {
  const segments = path.split('/');
  // A segment that cannot change without spoiling the match is written in the code, whatever it looks like.
  const isLiteral = (index: number): boolean =>
    [segments[index]!.repeat(2), segments[index]!.replaceAll(/\d/g, (digit) => String(9 - Number(digit)))].every(
      (changed) => changed === segments[index] || !match(layer, segments.with(index, changed).join('/')),
    );
  const template = segments.map((segment, index) =>
    foldSegment(segment) === segment || isLiteral(index) ? segment : ':id',
  );
  for (const [name, value] of Object.entries(params)) {
    if (Array.isArray(value)) template.splice(-value.length, value.length, `*${name}`);
    if (typeof value !== 'string' || value === '') continue;
    const places = [...segments.keys()].filter((index) => decode(segments[index]!).includes(value));
    // In `/users/users`, the parameter is the segment that can change without spoiling the match.
    const movesIt = (index: number): boolean => {
      const changed = match(layer, segments.with(index, segments[index]!.repeat(2)).join('/'))?.params[name];
      return changed !== undefined && changed !== value;
    };
    const place = places.length > 1 ? (places.find(movesIt) ?? places.at(-1)) : places[0];
    if (place === undefined) return `/:${name}`;
    template[place] = `:${name}`;
  }
  return template.join('/');
}

const MAX_SPELLINGS = 16;
const spellings = new WeakMap<Layer, Map<string, string>>();

/** Mounts ignore case, so `/API` and `/api` are one route. */
function firstSpelling(layer: Layer, template: string): string {
  const known = spellings.get(layer) ?? new Map<string, string>();
  const key = template.toLowerCase();
  if (!known.has(key) && known.size < MAX_SPELLINGS) spellings.set(layer, known.set(key, template));
  return known.get(key) ?? '/*';
}

/** The template of the mounts that `path` passes through, or undefined if it does not fit them. */
export function mountTemplate(mounts: Layer[], path: string): string | undefined {
  let template = '';
  let rest = path;
  for (const layer of mounts) {
    const found = match(layer, rest || '/');
    if (!found) return undefined;
    const matched = found.path.replace(/\/$/, '');
    if (matched === '') continue;
    template +=
      typeof layer.rawPath === 'string'
        ? layer.rawPath.replace(/\/$/, '')
        : firstSpelling(layer, rebuild(layer, { path: matched, params: found.params }));
    rest = rest.slice(matched.length);
  }
  return template;
}
