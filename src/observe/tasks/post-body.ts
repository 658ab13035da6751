import { isUtf8 } from 'node:buffer';
import { config } from '../../base/config';
import { matcher } from '../../base/text/patterns';
import { namesOfTarget } from '../../ledger/rules/kept';

const MAX_BYTES = 256 * 1024;
const GRAPHQL_PATH = /^[^?]*(graphql|\bgql\b)/i;
/** gRPC's methods are named by their path, and their bodies are never GraphQL. */
const GRPC_PATH = /^\/\w+(\.\w+)+\/\w+$/;

const isReadTarget = matcher(config.stopReads);

const effectOf: typeof import('./graphql').effectOf = (body, url) =>
  (require('./graphql') as typeof import('./graphql')).effectOf(body, url);

/** Some servers run a mutation that comes by GET. */
export const isMutationByGet = (path: string): boolean =>
  path.includes('mutation') && effectOf('', path) === 'may-write';

/** The body of a POST that may only read, held until that has to be known. */
export class PostBody {
  #chunks: (string | Uint8Array)[] | undefined = [];
  #bytes = 0;
  #isComplete = false;

  private constructor(
    private readonly path: string,
    private readonly isNamedAsRead: boolean,
  ) {}

  /** Undefined for a POST that is a write whatever it holds. */
  static of(host: string, path: string): PostBody | undefined {
    const isNamedAsRead = config.stopReads.length > 0 && namesOfTarget(host, path).some((name) => isReadTarget(name));
    return isNamedAsRead || GRAPHQL_PATH.test(path) ? new PostBody(path, isNamedAsRead) : undefined;
  }

  sent(chunk: unknown): void {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) return;
    if ((this.#bytes += chunk.length) > MAX_BYTES) this.#chunks = undefined;
    this.#chunks?.push(chunk);
  }

  sentAll(): void {
    this.#isComplete = true;
  }

  /** Undefined until the whole body has been sent. */
  onlyReads(): boolean | undefined {
    if (this.isNamedAsRead && GRPC_PATH.test(this.path)) return true;
    if (!this.#isComplete) return undefined;
    const bytes = this.#chunks && Buffer.concat(this.#chunks.map((chunk) => Buffer.from(chunk)));
    // Too long, compressed, binary or a multipart form.
    if (!bytes || !isUtf8(bytes) || bytes.includes(0) || bytes.toString('latin1', 0, 2) === '--') return false;
    const effect = effectOf(bytes.toString(), this.path);
    return effect === 'reads' || (effect === 'other' && !GRAPHQL_PATH.test(this.path));
  }
}
