import type { Method } from '../../runtime/patching/patch';
import { followSignal } from '../../cancel/signals';
import { tied } from './statement';

interface KyselyConnection {
  executeQuery(query: { sql: string }): Promise<unknown>;
}

type Consumer = (connection: KyselyConnection) => Promise<unknown>;
type Executor = Record<string, Method> & { provideConnection(consumer: Consumer): Promise<unknown> };

export interface Kysely {
  withPlugin(plugin: object): Kysely;
  getExecutor(): Executor;
}

function tiedKyselyConnection(connection: KyselyConnection, signal: AbortSignal): KyselyConnection {
  const executeQuery = (query: { sql: string }): Promise<unknown> =>
    tied(query.sql, () => connection.executeQuery(query), signal);
  // Its methods use private fields, so they must be called on the connection itself.
  return new Proxy(connection, {
    get(target, key) {
      const value: unknown = key === 'executeQuery' ? executeQuery : Reflect.get(target, key);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
}

function tieExecutor(executor: Executor, signal: AbortSignal): Executor {
  const provide = executor.provideConnection.bind(executor);
  executor.provideConnection = (consumer) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const stopWaiting = followSignal(signal, () => reject(signal.reason));
      const use: Consumer = async (connection) => {
        stopWaiting();
        signal.throwIfAborted();
        return consumer(tiedKyselyConnection(connection, signal));
      };
      provide(use).finally(stopWaiting).then(resolve, reject);
    });
  for (const method of ['withPlugin', 'withPlugins', 'withPluginAtFront', 'withoutPlugins']) {
    const derive = executor[method]!.bind(executor);
    executor[method] = (...args) => tieExecutor(derive(...args) as Executor, signal);
  }
  return executor;
}

const NO_CHANGE = {
  transformQuery: ({ node }: { node: unknown }) => node,
  transformResult: async ({ result }: { result: unknown }) => result,
};

export function tieKysely(db: Kysely, signal: AbortSignal): Kysely {
  // A plugin gives a copy with an executor of its own.
  const view = db.withPlugin(NO_CHANGE);
  tieExecutor(view.getExecutor(), signal);
  return view;
}
