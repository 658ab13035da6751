import type { Socket } from 'node:net';
import type { CancelRequest, Statement } from './statement';

const NO_SUCH_THREAD = 1094;

interface Command {
  sql?: string;
  onResult?: ((error: unknown, ...answer: unknown[]) => void) | undefined;
}

type Answered = (error: { errno?: number; fatal?: boolean } | null, rows?: unknown[][]) => void;

/** The callback API's connection, which the promise API wraps. */
export interface MysqlConnection {
  config: { stream?: unknown; socketPath?: string; pipelining?: unknown; host?: string; ssl?: unknown };
  stream: Socket;
  threadId: number;
  _command?: Command | null;
  _commands: { toArray(): Command[]; removeOne(index: number): unknown };
  query(options: object, callback: Answered): unknown;
  on(event: 'error', listener: () => void): unknown;
  end(callback: () => void): void;
  destroy(): void;
}

export const MYSQL_FIELDS: string[] = ['config', 'stream', '_command', '_commands'];

type ConnectionClass = new (options: { config: object }) => MysqlConnection;

/** Not the pool's subclass, whose instances would take a slot. */
function plainClassOf(prototype: object): ConnectionClass {
  return Object.hasOwn(prototype, 'addCommand')
    ? (prototype.constructor as ConnectionClass)
    : plainClassOf(Object.getPrototypeOf(prototype) as object);
}

function openBeside(connection: MysqlConnection): MysqlConnection {
  const { config, stream } = connection;
  if (config.stream && typeof config.stream !== 'function') throw new Error('its connection was given a stream');
  // The address and not the name, which may stand for several servers. A certificate is checked against the name.
  const host = config.ssl || config.stream ? config.host : (stream.remoteAddress ?? config.host);
  const own = Object.assign(Object.create(Object.getPrototypeOf(config) as object) as object, config, {
    host,
    pool: undefined,
    typeCast: true,
    queryFormat: undefined,
  });
  return new (plainClassOf(connection))({ config: own });
}

/** The start of a statement, up to where the server might show it otherwise than it was sent. */
const startOf = (sql: string): string => /^[\s -:<->@-~]{0,80}/.exec(sql.trim())![0].trim();

function requestCancel(connection: MysqlConnection, command: Command, sending: () => void): CancelRequest {
  const beside = openBeside(connection);
  beside.on('error', () => {});
  const ask = (sql: string): Promise<unknown[][] | undefined> =>
    new Promise((resolve, reject) =>
      beside.query({ sql, rowsAsArray: true }, (error, rows) =>
        error && error.errno !== NO_SUCH_THREAD ? reject(error) : resolve(rows),
      ),
    );
  let isOver = false;
  async function kill(): Promise<void> {
    const id = Number(connection.threadId);
    // Behind a balancer this may be another server, where the id is somebody else's.
    const [[running] = []] = (await ask(`SELECT INFO FROM information_schema.PROCESSLIST WHERE ID = ${id}`)) ?? [];
    const isOurs = running && (startOf(command.sql ?? '') === '' || matches(String(running), command.sql!));
    if (isOurs) {
      sending();
      await ask(`KILL QUERY ${id}`);
    }
    isOver = true;
  }
  return { done: kill(), close: () => (isOver ? beside.end(() => {}) : beside.destroy()) };
}

/** Inside a stored procedure the server shows the inner statement. */
const matches = (running: string, sql: string): boolean =>
  /^\s*call\b/i.test(sql) || running.trim().startsWith(startOf(sql));

/** The statement that has just been given to the connection. */
export function latestMysqlStatement(connection: MysqlConnection): Statement {
  const command = connection._commands.toArray().at(-1) ?? connection._command;
  const onResult = command?.onResult;
  let gaveRows = false;
  if (onResult)
    command.onResult = function (this: unknown, ...answer) {
      gaveRows = Array.isArray(answer[1]);
      return Reflect.apply(onResult, this, answer);
    };
  return {
    get mayBePartial() {
      return gaveRows;
    },
    pipelined: Boolean(connection.config.pipelining),
    get socket() {
      return connection.stream;
    },
    isRunning: () => Boolean(command) && connection._command === command,
    dequeue(error) {
      // A pipelined command stays in the queue after it has been sent.
      const place = connection.config.pipelining ? -1 : connection._commands.toArray().indexOf(command!);
      if (place < 0) return false;
      connection._commands.removeOne(place);
      command!.onResult?.(error);
      return true;
    },
    requestCancel: (sending) => requestCancel(connection, command!, sending),
    abandonConnection() {
      // The driver fails its commands, and may also emit the loss.
      connection.on('error', () => {});
      connection.stream.destroy();
    },
  };
}
