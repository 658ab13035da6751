/** One segment, or with `rest` any number. */
type Part = { literal: string } | { rest: boolean; optional: boolean };

export interface Template {
  name: string;
  parts: Part[];
}

/** Takes `:id`, `:id?`, `*` and `**`, and SvelteKit's `[id]`, `[[id]]`, `[...rest]` and `(group)`. */
export function templateOf(name: string): Template {
  const segments = name.split('/').filter((segment) => segment !== '' && !/^\(.*\)$/.test(segment));
  const parts = segments.map((segment): Part => {
    if (!/^[:*]|\[/.test(segment)) return { literal: segment };
    return { rest: /^\*|^\[\.\.\./.test(segment), optional: /\?$|^\[\[/.test(segment) };
  });
  return { name, parts };
}

const MAX_SEGMENTS = 32;

function fits(parts: Part[], segments: string[]): boolean {
  // The counts of segments that the parts so far can have taken. No backtracking, since paths come from clients.
  let taken = [0];
  for (const part of parts) {
    const next = taken
      .filter((at) => at < segments.length && (!('literal' in part) || part.literal === segments[at]))
      .map((at) => at + 1);
    if ('literal' in part) taken = next;
    else if (part.rest)
      taken = Array.from({ length: segments.length - taken[0]! + 1 }, (_, index) => taken[0]! + index);
    else taken = part.optional ? [...new Set([...taken, ...next])].toSorted((a, b) => a - b) : next;
    if (taken.length === 0) return false;
  }
  return taken.includes(segments.length);
}

/** The first that fits. */
export function findTemplate(templates: Template[], path: string): string | undefined {
  const segments = path.split('/', MAX_SEGMENTS).filter(Boolean);
  return templates.find(({ parts }) => fits(parts, segments))?.name;
}

const rankOf = ({ parts }: Template): string =>
  parts.map((part) => ('literal' in part ? 0 : part.rest ? 3 : 2)).join('') + '1';

/** As routers order them: a literal before a parameter, and that before a wildcard. */
export const mostExactFirst = (templates: Template[]): Template[] =>
  templates.toSorted((a, b) => rankOf(a).localeCompare(rankOf(b)));

/** `/^\/files\/(\d+)\/?$/i` becomes `/files/:0`, as Express names the groups. Undefined if that would leave syntax in. */
export function readableRegExp({ source }: RegExp): string | undefined {
  let group = 0;
  let name = '';
  let depth = 0;
  for (const [token] of source
    .replace(/^\^/, '')
    .replace(/(\\\/\?)?\$$/, '')
    .matchAll(/\(\?<\w+>|\(\?[:=!]|\[(\\.|[^\]])*\]|\{[\d,]*\}|\\?./g)) {
    if (token.startsWith('('))
      name += depth++ > 0 ? '' : token === '(' ? `:${group++}` : token.endsWith('>') ? `:${token.slice(3, -1)}` : '*';
    else if (token === ')') depth--;
    else if (depth === 0 && token === '|') return undefined;
    else if (depth === 0 && !/^[?+*{]/.test(token)) name += /^(\[|\.$|\\[dws])/i.test(token) ? '*' : token.at(-1);
  }
  return name.replaceAll(/\*+/g, '*').replace(/^(?![/*])/, '*');
}
