import { asAgent } from '../../runtime/context/context';
import type { Method } from '../../runtime/patching/patch';
import { borrowUnlessAborted } from '../../cancel/borrow';
import { tied } from './statement';

interface KnexClient {
  driverName: string;
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): unknown;
}

/** An instance, a transaction, or a query. */
export interface Knex {
  client: KnexClient;
  isTransaction?: boolean;
  userParams?: object;
  withUserParams?(params: object | undefined): Knex;
}

/** Knex's transactions make clients of their own, and so it is the connection that carries the signal. */
function tiedConnection(connection: object, signal: AbortSignal): object {
  const { query } = connection as { query: Method };
  function tiedQuery(...args: unknown[]): unknown {
    const callback = args.at(-1);
    if (typeof callback !== 'function') return Reflect.apply(query, connection, args);
    const { text, sql = text ?? args[0] } = args[0] as Record<string, unknown>;
    const send = (): Promise<unknown> =>
      new Promise((resolve, reject) => {
        const done = (error: unknown, ...answer: unknown[]): void => (error ? reject(error) : resolve(answer));
        Reflect.apply(query, connection, args.with(-1, done));
      });
    return void tied(String(sql), send, signal, connection).then(
      (answer) => callback(null, ...(answer as unknown[])),
      // Knex writes the statement into the message of the error that it gets, so that must not be the signal's own.
      (error: unknown) => callback(error === signal.reason ? abortedBy(error) : error),
    );
  }
  return new Proxy(connection, { get: (target, key) => (key === 'query' ? tiedQuery : Reflect.get(target, key)) });
}

const abortedBy = (cause: unknown): Error =>
  Object.assign(new Error('The query was cancelled.', { cause }), { name: 'AbortError' });

function tiedClient(client: KnexClient, signal: AbortSignal): KnexClient {
  const lent = new WeakMap<object, object>();
  return Object.assign(Object.create(client) as KnexClient, {
    async acquireConnection() {
      const connection = await borrowUnlessAborted(
        () => client.acquireConnection(),
        (late) => client.releaseConnection(late),
        signal,
      );
      const view = tiedConnection(connection, signal);
      lent.set(view, connection);
      return view;
    },
    releaseConnection: (view: object) => client.releaseConnection(lent.get(view) ?? view),
  });
}

export function tieKnex(knex: Knex, signal: AbortSignal): Knex {
  // The copy's own listeners are not the request's.
  const view = asAgent(() => knex.withUserParams?.(knex.userParams)) ?? knex;
  view.client = tiedClient(knex.client, signal);
  return view;
}
