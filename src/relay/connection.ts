import { settlesWithin } from '../core/clock';
import { asAgent } from '../core/context';
import { countFault } from '../core/faults';
import { ScopeError } from '../scope/errors';

/** A client from `ioredis` or `redis`. */
export interface RedisClient {
  duplicate(...args: never[]): unknown;
}

interface Client {
  /** ioredis. */
  call?(...words: string[]): Promise<unknown>;
  status?: string;
  disconnect(): unknown;
  /** redis. */
  sendCommand(words: string[]): Promise<unknown>;
  isReady?: boolean;
  isOpen?: boolean;
  destroy?(): unknown;
  connect(): Promise<unknown>;
  duplicate(): Client;
  subscribe(channel: string, listener?: (message: string) => void): Promise<unknown>;
  on(event: string, listener: (...args: string[]) => void): unknown;
}

/** The longest that Redis may hold up a job's start. */
const ANSWER_WITHIN_MS = 500;
/** A client that is offline queues commands without limit. */
const MAX_UNANSWERED = 10_000;

export const UNREACHABLE: unique symbol = Symbol('unreachable');

function unreachable(error: unknown): typeof UNREACHABLE {
  countFault(
    'relay',
    error,
    'Redis cannot be reached. Requests and jobs go on, but a cancel may reach its job late or never.',
  );
  return UNREACHABLE;
}

/** Either client behind one face. Nothing here rejects, and none of it is a task of any request. */
export class Connection {
  readonly #client: Client;
  #unanswered = 0;

  constructor(client: RedisClient) {
    this.#client = client as unknown as Client;
    if (typeof this.#client?.duplicate !== 'function' || typeof this.#client.sendCommand !== 'function') {
      throw new ScopeError('POSTCANCEL_BAD_ARGUMENT', 'createRelay takes a client from ioredis or redis.');
    }
  }

  async send(...words: string[]): Promise<unknown> {
    if (this.#unanswered >= MAX_UNANSWERED) return unreachable(new Error('Too many commands are waiting for Redis.'));
    const client = this.#client;
    this.#unanswered++;
    const reply = asAgent(async () => (client.call ? client.call(...words) : client.sendCommand(words))).finally(
      () => this.#unanswered--,
    );
    if (!(await settlesWithin(reply, ANSWER_WITHIN_MS)))
      return unreachable(new Error(`Redis did not answer in ${ANSWER_WITHIN_MS} ms.`));
    return reply.catch(unreachable);
  }

  /** Listens on a connection of its own, and returns the way to close it. `onReady` is called at each (re)connection. */
  listen(channel: string, onMessage: (message: string) => void, onReady: () => void): () => void {
    const listener = asAgent(() => this.#client.duplicate());
    let closed = false;
    const failed = (error: unknown): void => void (closed || unreachable(error));
    listener.on('error', failed);
    // Subscribing again is harmless, and its answer shows that no message can be missed from then on.
    listener.on(
      'ready',
      () =>
        void (listener.call ? listener.subscribe(channel) : listener.subscribe(channel, onMessage)).then(
          onReady,
          failed,
        ),
    );
    if (listener.call) listener.on('message', (_, message) => onMessage(message));
    if (!listener.call || listener.status === 'wait') asAgent(() => listener.connect()).catch(failed);
    return () => {
      closed = true;
      void (async () => (listener.destroy ? listener.destroy() : listener.disconnect()))().catch(() => {});
    };
  }
}
