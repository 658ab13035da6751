import { isUtf8 } from 'node:buffer';
import { isNamedAsRead } from '../../runtime/named-reads';
import { bareQuery, isPlainRead } from '../sql/reads';

const MAX_BYTES = 256 * 1024;
const GRAPHQL_PATH = /^[^?]*(graphql|\bgql\b)/i;
/** Elasticsearch's and OpenSearch's, and then those of Meilisearch, Algolia, Typesense and Qdrant. */
const SEARCH_PATH =
  /^[^?]*(\/_(m?search(\/(template|scroll))?|count|mget|field_caps|knn_search|terms_enum|eql\/search|validate\/query)|\/indexes\/[^/]+\/(search|query|queries)|\/multi[_-]search|\/points\/(search|query|scroll))\/?(\?|$)/;
/** gRPC's methods are named by their path, and their bodies are never GraphQL. */
const GRPC_PATH = /^\/\w+(\.\w+)+\/\w+$/;

const effectOf: typeof import('./graphql').effectOf = (body, url) =>
  (require('./graphql') as typeof import('./graphql')).effectOf(body, url);

/** Some servers run a mutation that comes by GET. */
export const isMutationByGet = (path: string): boolean =>
  path.includes('mutation') && effectOf('', path) === 'may-write';

/** GraphQL at a path that does not say so, or SQL for a database that takes it over HTTP, as ClickHouse does. */
function looksLikeQuery(body: string, url: string): boolean {
  if (/^[\s[]*\{\s*"(query|operationName|variables)"/.test(body)) return effectOf(body, '') === 'reads';
  const [path, search] = url.split('?', 2);
  const sql = `${new URLSearchParams(search).get('query') ?? ''} ${body}`;
  // None of ClickHouse's functions changes anything.
  const isClickHouse =
    /(^|&)(query_id|default_format)=/.test(search ?? '') || /\bformat\s+\w+\s*$/i.test(sql.slice(-100));
  return isClickHouse ? bareQuery(sql) !== undefined : path === '/' && isPlainRead(sql);
}

/** The body of a POST, which may only read, held until that has to be known. */
export class PostBody {
  #chunks: (string | Uint8Array)[] | undefined = [];
  #bytes = 0;
  #isComplete = false;

  readonly #isNamedAsRead: boolean;

  constructor(
    host: string,
    private readonly path: string,
  ) {
    this.#isNamedAsRead = isNamedAsRead(host, path);
  }

  /** If it is found to be a read, that is sure enough to act on. Any other only looks like one. */
  get canBeProven(): boolean {
    return this.#isNamedAsRead || this.isGraphql;
  }

  get isGraphql(): boolean {
    return GRAPHQL_PATH.test(this.path);
  }

  sent(chunk: unknown): void {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) return;
    if ((this.#bytes += chunk.length) > MAX_BYTES) this.#chunks = undefined;
    this.#chunks?.push(chunk);
  }

  sentAll(): void {
    this.#isComplete = true;
  }

  mentions(pattern: RegExp): boolean {
    return (
      this.#chunks?.some((chunk) =>
        pattern.test(typeof chunk === 'string' ? chunk : Buffer.from(chunk).toString('latin1')),
      ) === true
    );
  }

  /** Undefined until the whole body has been sent. */
  onlyReads(): boolean | undefined {
    if (this.#isNamedAsRead ? GRPC_PATH.test(this.path) : !this.canBeProven && SEARCH_PATH.test(this.path)) return true;
    if (!this.#isComplete) return undefined;
    const bytes = this.#chunks && Buffer.concat(this.#chunks.map((chunk) => Buffer.from(chunk)));
    // Too long, compressed, binary or a multipart form.
    if (!bytes || !isUtf8(bytes) || bytes.includes(0) || bytes.toString('latin1', 0, 2) === '--') return false;
    if (!this.canBeProven) return looksLikeQuery(bytes.toString(), this.path);
    const effect = effectOf(bytes.toString(), this.path);
    return effect === 'reads' || (effect === 'other' && !GRAPHQL_PATH.test(this.path));
  }
}
