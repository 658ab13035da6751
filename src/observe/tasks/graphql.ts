/** What a request to a GraphQL endpoint does. `other`: it is readable, and is not GraphQL. */
export type GraphqlEffect = 'reads' | 'may-write' | 'other';

const TOKEN = /"""(?:\\"""|[^])*?"""|"(?:\\.|[^"\\\n])*"|#[^\n\r]*|@?[_A-Za-z]\w*|[{}()"]/g;
const DEFINITIONS = new Set(['query', 'mutation', 'subscription', 'fragment']);
/** Fields that name a document which only the server has. */
const PERSISTED = ['documentId', 'doc_id', 'queryId', 'operationName'];

interface Definition {
  type: string;
  name?: string;
}

/** The top level of a document, or undefined if the text is none. */
function definitionsIn(document: string): Definition[] | undefined {
  const definitions: Definition[] = [];
  let current: Definition | undefined;
  let depth = 0;
  for (const [token] of document.matchAll(TOKEN)) {
    if (token === '"') return undefined;
    if (token === '{' || token === '(') {
      if (depth++ === 0 && !current) definitions.push((current = { type: token === '{' ? 'query' : '' }));
    } else if (token === '}' || token === ')') {
      if (--depth < 0) return undefined;
      if (depth === 0 && token === '}') current = undefined;
    } else if (depth === 0 && !/^["#@]/.test(token)) {
      if (current) current.name ??= token;
      else definitions.push((current = { type: token }));
    }
  }
  const isWhole = depth === 0 && !current && definitions.length > 0;
  return isWhole && definitions.every(({ type }) => DEFINITIONS.has(type)) ? definitions : undefined;
}

/** For a mutation in a shape that is not known. */
const mentionsMutation = (text: string): boolean => /mutation[^{"]{0,2000}\{/.test(text);

function effectOfDocument(document: string, operationName: unknown): GraphqlEffect {
  const operations = definitionsIn(document)?.filter(({ type }) => type !== 'fragment');
  if (!operations) return mentionsMutation(document) ? 'may-write' : 'other';
  const named = operations.filter(({ name }) => name !== undefined && name === operationName);
  return (named.length > 0 ? named : operations).some(({ type }) => type === 'mutation') ? 'may-write' : 'reads';
}

function effectOfCall(call: unknown, urlNamesOperation: boolean): GraphqlEffect {
  if (typeof call !== 'object' || call === null) return 'other';
  const { query, operationName, extensions } = call as Record<string, unknown>;
  if (typeof query === 'string') return effectOfDocument(query, urlNamesOperation ? undefined : operationName);
  const isPersisted =
    PERSISTED.some((field) => field in call) || ('id' in call && 'variables' in call) || isPersistedIn(extensions);
  return isPersisted ? 'may-write' : 'other';
}

const isPersistedIn = (extensions: unknown): boolean =>
  typeof extensions === 'object' && extensions !== null && 'persistedQuery' in extensions;

function callsIn(body: string): unknown[] {
  try {
    return [JSON.parse(body) as unknown].flat();
  } catch {
    const form = /^\w+=/.test(body) ? Object.fromEntries(new URLSearchParams(body)) : undefined;
    return [form ?? { query: body }];
  }
}

/** Reads a JSON body, a batch, a form or a bare document, with the parameters of the call's URL. */
export function effectOf(body: string, url: string): GraphqlEffect {
  const inUrl = new URLSearchParams(url.split('?', 2)[1]);
  const calls = [
    ...(body.trim() === '' ? [] : callsIn(body)),
    ...(inUrl.has('query') ? [Object.fromEntries(inUrl)] : []),
  ];
  const effects = calls.map((call) => effectOfCall(call, body !== '' && inUrl.has('operationName')));
  if (effects.includes('may-write')) return 'may-write';
  if (effects.length > 0 && effects.every((effect) => effect === 'reads')) return 'reads';
  return effects.includes('reads') || mentionsMutation(body) ? 'may-write' : 'other';
}
