import { countFault } from '../../base/diagnostics/faults';
import { messageOf } from '../../base/text/printable';
import { settlesWithin } from '../../runtime/clock';
import { asAgent } from '../../runtime/context/context';
import { ScopeError } from '../errors';

/** A client from `ioredis` or `redis`. */
export interface RedisClient {
  duplicate(...args: never[]): unknown;
}

interface Client {
  /** ioredis. */
  call?(...words: string[]): Promise<unknown>;
  status?: string;
  manuallyClosing?: boolean;
  stream?: { unref?(): unknown };
  disconnect(): unknown;
  /** redis. Its Cluster and Sentinel clients take routing arguments before the words. */
  sendCommand(...args: unknown[]): Promise<unknown>;
  getSlotMaster?: unknown;
  getMasterNode?: unknown;
  isReady?: boolean;
  isOpen?: boolean;
  destroy?(): unknown;
  unref?(): unknown;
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
/** Redis answered that it will not, so there is no point in trying again. */
const REFUSED: unique symbol = Symbol('refused');

function unreachable(error: unknown): typeof UNREACHABLE {
  countFault(
    'relay',
    error,
    'Redis cannot be reached. Requests and jobs go on, but a cancel may reach its job late or never.',
  );
  return UNREACHABLE;
}

function failure(command: string, error: unknown): typeof UNREACHABLE | typeof REFUSED {
  if (!messageOf(error).startsWith('NOPERM')) return unreachable(error);
  countFault(
    'relay_acl',
    error,
    /^(PUBLISH|SUBSCRIBE)$/.test(command)
      ? `Redis's ACL does not let this user ${command} on the relay's channel, so a cancel takes up to a second to reach its job. Grant +publish +subscribe &PREFIX*, with the relay's prefix.`
      : `Redis's ACL does not let this user ${command} the relay's keys, so a cancel may never reach its job. Grant +get +set ~PREFIX*, with the relay's prefix.`,
  );
  return REFUSED;
}

function sendOn(client: Client, words: string[]): Promise<unknown> {
  if (client.call) return client.call(...words);
  // Never as read-only: a replica may not have the cancel yet.
  if (client.getSlotMaster) return client.sendCommand(words[0] === 'PUBLISH' ? undefined : words[1], false, words);
  return client.getMasterNode ? client.sendCommand(false, words) : client.sendCommand(words);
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

  /** The host has closed its client, as it does when it shuts down. */
  get isClosed(): boolean {
    const { status, manuallyClosing, isOpen } = this.#client;
    return status === 'end' || manuallyClosing === true || isOpen === false;
  }

  /** For the relay's own chores. A command to a client that is closing would raise an error in the host. */
  sendIfOpen(...words: string[]): Promise<unknown> {
    return this.isClosed ? Promise.resolve(UNREACHABLE) : this.send(...words);
  }

  async send(...words: string[]): Promise<unknown> {
    if (this.#unanswered >= MAX_UNANSWERED) return unreachable(new Error('Too many commands are waiting for Redis.'));
    const client = this.#client;
    this.#unanswered++;
    const reply = asAgent(async () => sendOn(client, words)).finally(() => this.#unanswered--);
    if (!(await settlesWithin(reply, ANSWER_WITHIN_MS)))
      return unreachable(new Error(`Redis did not answer in ${ANSWER_WITHIN_MS} ms.`));
    return reply.catch((error: unknown) => failure(words[0]!, error));
  }

  /** Listens on a connection of its own, and returns the way to close it. `onReady` is called at each (re)connection. */
  listen(channel: string, onMessage: (message: string) => void, onReady: () => void): () => void {
    const listener = asAgent(() => this.#client.duplicate());
    let closed = false;
    const failed = (error: unknown): void => void (closed || failure('SUBSCRIBE', error));
    const close = (): void =>
      void (async () => (listener.destroy ? listener.destroy() : listener.disconnect()))().catch(() => {});
    listener.on('error', failed);
    // The host's own client decides whether Redis keeps the process alive. A Cluster or Sentinel client has no such switch.
    listener.on('connect', () => (listener.unref ? listener.unref() : listener.stream?.unref?.()));
    // Subscribing again is harmless, and its answer shows that no message can be missed from then on.
    const subscribe = (): void =>
      void (async () => (listener.call ? listener.subscribe(channel) : listener.subscribe(channel, onMessage)))().then(
        onReady,
        failed,
      );
    // The Cluster client of redis has no `ready`, nor had its Sentinel client at first. Both subscribe again by themselves.
    const hasReady = !listener.getSlotMaster && !listener.getMasterNode;
    if (hasReady) listener.on('ready', subscribe);
    if (listener.call) listener.on('message', (_, message) => onMessage(message));
    if (!listener.call || listener.status === 'wait')
      asAgent(() => listener.connect()).then(() => (closed ? close() : hasReady || subscribe()), failed);
    return () => {
      closed = true;
      close();
    };
  }
}
