import { isIP, Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { once } from '../base/natives';
import { poolOf } from '../observe/tasks/pools';
import type { CancelRequest, Statement } from './statement';

const CANCEL_REQUEST = 80_877_102;
const SSL_REQUEST = 80_877_103;

interface Query {
  callback?(error: unknown): void;
}

/** The names without an underscore are those before pg 8.17. Reading them on a newer one prints a warning. */
export interface PgClient {
  host: string;
  port: number;
  ssl: boolean | ConnectionOptions;
  sslNegotiation?: string;
  pipeline?: boolean;
  processID: number;
  secretKey: number;
  connection: { stream: Socket };
  _queryQueue?: Query[];
  _activeQuery?: Query | null;
  queryQueue: Query[];
  activeQuery?: Query | null;
  _ending: boolean;
}

export const PG_FIELDS: string[] = ['connection.stream', '_queryQueue|queryQueue', 'processID', 'secretKey'];

/** Another socket like the client's own, if that came from its pool's `stream` option. A client does not keep that. */
function newStreamFor(client: PgClient): Socket | undefined {
  const { options } = (poolOf.get(client) ?? {}) as { options?: { stream?: (options: object) => Socket } };
  return typeof options?.stream === 'function' ? options.stream(options) : undefined;
}

const queueOf = (client: PgClient): Query[] => client._queryQueue ?? client.queryQueue;
const activeOn = (client: PgClient): Query | null | undefined =>
  client._queryQueue ? client._activeQuery : client.activeQuery;

function message(...fields: number[]): Buffer {
  const bytes = Buffer.alloc(4 * (fields.length + 1));
  for (const [index, field] of [bytes.length, ...fields].entries()) bytes.writeInt32BE(field, 4 * index);
  return bytes;
}

/** Proxies route by the TLS name, and the key should no more travel in the clear than the query did. */
async function secure(socket: Socket, { host, ssl, sslNegotiation }: PgClient): Promise<Socket> {
  const direct = sslNegotiation === 'direct';
  if (!direct) {
    socket.write(message(SSL_REQUEST));
    if (String((await once(socket, 'data'))[0]) !== 'S') throw new Error('the server refused TLS');
  }
  const secured = (require('node:tls') as typeof import('node:tls')).connect({
    host,
    // pg hides the key from a spread.
    ...(typeof ssl === 'object' && { ...ssl, key: ssl.key }),
    ...(direct && { ALPNProtocols: ['postgresql'] }),
    ...(!isIP(host) && { servername: host }),
    socket,
  });
  await once(
    secured.on('error', () => {}),
    'secureConnect',
  );
  return secured;
}

/** A second way to the server, as private as the first. The key in a cancel lets anybody end this client's queries. */
function connectBeside(client: PgClient): Socket {
  const { stream } = client.connection;
  const own = newStreamFor(client);
  const isLocal = client.host.startsWith('/');
  const isPlainOrPgs = stream instanceof Socket && (Boolean(client.ssl) || !('encrypted' in stream));
  if (!own && !(isPlainOrPgs && (isLocal || stream.remoteAddress)))
    throw new Error('its connection was given a stream, of which only a pool can make a second');
  const socket = (own ?? new Socket()).on('error', () => {});
  if (isLocal) socket.connect(`${client.host}/.s.PGSQL.${client.port}`);
  else if (own) socket.connect(client.port, client.host);
  // The address and not the name, which may stand for several servers.
  else socket.connect(stream.remotePort!, stream.remoteAddress!);
  return socket;
}

/** A cancel request needs no login. The server signals the backend, and then closes the socket. */
function requestCancel(client: PgClient, sending: () => void): CancelRequest {
  const plain = connectBeside(client);
  async function send(): Promise<void> {
    await once(plain, 'connect');
    const socket = client.ssl ? await secure(plain, client) : plain;
    sending();
    socket.write(message(CANCEL_REQUEST, client.processID, client.secretKey));
    await once(socket.resume(), 'end');
  }
  return { done: send(), close: () => plain.destroy() };
}

/** The statement that has just been given to the client. */
export function latestPgStatement(client: PgClient): Statement {
  const query = queueOf(client).at(-1) ?? activeOn(client);
  return {
    pipelined: client.pipeline === true,
    get socket() {
      return client.connection.stream;
    },
    isRunning: () => Boolean(query) && activeOn(client) === query,
    dequeue(error) {
      const place = queueOf(client).indexOf(query!);
      if (place >= 0) queueOf(client).splice(place, 1)[0]!.callback?.(error);
      return place >= 0;
    },
    requestCancel: (sending) => requestCancel(client, sending),
    abandonConnection() {
      // As `end()` does: the client then emits no `error`, and its pool does not lend it again.
      client._ending = true;
      client.connection.stream.destroy();
    },
  };
}
