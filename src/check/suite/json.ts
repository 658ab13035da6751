// JSON with comments and trailing commas, read with the place of each value, for messages and for rewriting one of them.

const TOKEN = /(?:\s|\/\/.*|\/\*[^]*?\*\/)*("(?:[^"\\\n]|\\.)*"|[\w.+-]+|[^]|$)/y;
const MAX_DEPTH = 50;

export interface Placed {
  value: unknown;
  from: number;
  to: number;
  /** Of an object or a list. */
  children: Map<string, Placed & { keyAt: number }>;
}

export class PlacedError extends Error {
  constructor(
    message: string,
    readonly at: number,
  ) {
    super(message);
  }
}

export function parsePlaced(text: string): Placed {
  let [token, from, to] = ['', 0, 0];
  function next(): void {
    TOKEN.lastIndex = to;
    token = TOKEN.exec(text)![1]!;
    [from, to] = [TOKEN.lastIndex - token.length, TOKEN.lastIndex];
  }
  function fail(expected: string): never {
    // A string may be a secret.
    const found =
      token === ''
        ? 'the file ends'
        : token.startsWith('"') && token.length > 1
          ? 'a string follows'
          : `${token.slice(0, 20)} follows`;
    throw new PlacedError(`${expected} is expected here, and ${found}.`, from);
  }
  function literal(expected: string): unknown {
    try {
      return JSON.parse(token);
    } catch {
      return fail(expected);
    }
  }
  function key(known: Map<string, unknown>): string {
    const name = token.startsWith('"')
      ? (literal('A name with valid escapes') as string)
      : fail('A name in double quotes');
    if (known.has(name)) throw new PlacedError(`"${name}" is given twice.`, from);
    next();
    if (token !== ':') fail('A colon');
    next();
    return name;
  }
  function value(depth: number): Placed {
    const [start, close, children]: [number, string | undefined, Placed['children']] = [
      from,
      { '{': '}', '[': ']' }[token as '{'],
      new Map(),
    ];
    if (token !== '{' && token !== '[') return { value: literal('A JSON value'), from, to, children };
    if (depth > MAX_DEPTH) throw new PlacedError(`Values are nested over ${MAX_DEPTH} deep.`, from);
    for (next(); (token as string) !== close;) {
      const keyAt = from;
      children.set(close === '}' ? key(children) : String(children.size), { keyAt, ...value(depth + 1) });
      next();
      if ((token as string) === ',') next();
      else if ((token as string) !== close) fail(`A comma or ${close}`);
    }
    const entries = [...children].map(([name, child]) => [name, child.value] as const);
    return {
      value: close === '}' ? Object.fromEntries(entries) : entries.map(([, item]) => item),
      from: start,
      to,
      children,
    };
  }
  next();
  const root = value(0);
  next();
  return token === '' ? root : fail('The end of the file');
}
