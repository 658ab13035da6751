import type { Socket } from 'node:net';

type StreamFactory = (options: object) => Socket;

const factories = new WeakMap<object, () => Socket>();

/** A client does not keep the `stream` option that made its socket, but its pool does. */
export function notePoolOf(client: object, pool: object): void {
  const { options } = pool as { options?: { stream?: StreamFactory } };
  if (typeof options?.stream === 'function') factories.set(client, () => options.stream!(options));
}

/** Makes another socket like the client's own, if that came from its pool's `stream` option. */
export const newStreamFor = (client: object): Socket | undefined => factories.get(client)?.();
