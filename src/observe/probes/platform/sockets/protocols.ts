import { isRedisRead } from '../../../sql/redis-commands';
import { verbOf } from '../../../sql/verbs';

/** What a write asks. Only this is kept of it. */
export interface WireRequest {
  operation?: string | undefined;
  /** A statement, to be classified and let go. */
  sql?: string;
  reads?: boolean;
  /** For a protocol whose transactions are not tied to a connection: true if it opens one, false if it ends one. */
  opensTransaction?: boolean | undefined;
}

export interface WireProtocol {
  /** A database system's name. Without one, the target is the peer's address. */
  system?: string;
  /** The probes whose switching off also covers it. */
  probes?: string[];
  /** One call is a dialogue, which the driver carries on by itself at each answer. */
  dialogue?: boolean;
  /** `silent` for a heartbeat or a message that gets no answer, and undefined for what is not this protocol's request. */
  read(bytes: Buffer, start: string): WireRequest | 'silent' | undefined;
}

const MAX_SQL_BYTES = 4096;

function statement(bytes: Buffer, from: number, to: number): WireRequest {
  const sql = bytes.toString('latin1', from, Math.min(to, from + MAX_SQL_BYTES));
  return to - from > MAX_SQL_BYTES ? { operation: verbOf(sql) } : { operation: verbOf(sql), sql };
}

const postgresql: WireProtocol = {
  system: 'postgresql',
  probes: ['pg'],
  read(bytes, [type]) {
    if (bytes.length === 5 && type === 'X') return 'silent';
    if (bytes.length < 8) return undefined;
    // Protocol 3, or a request for TLS.
    const isStartup = bytes.readUInt32BE(0) === bytes.length && [3, 1234].includes(bytes.readUInt16BE(4));
    if (isStartup) return bytes.readUInt16BE(6) === 5678 ? 'silent' : { operation: 'connect', reads: true };
    const end = bytes.readUInt32BE(1) + 1;
    if (end < 6 || end > bytes.length) return undefined;
    if (type === 'Q' && bytes[end - 1] === 0) return statement(bytes, 5, end - 1);
    const named = bytes.indexOf(0, 5) + 1;
    if (type === 'P' && named > 0) return statement(bytes, named, Math.max(named, bytes.indexOf(0, named)));
    return type === 'B' && named > 0 && end > 12 ? {} : undefined;
  },
};

const mysql: WireProtocol = {
  system: 'mysql',
  probes: ['mysql2'],
  read(bytes) {
    if (bytes.length < 5 || bytes.readUInt32LE(0) !== bytes.length - 4) return undefined;
    const command = bytes[4];
    if (command === 0x17 && bytes.length >= 14) return {};
    if (command !== 0x03 && command !== 0x16) return undefined;
    // Query attributes put two bytes before the text.
    const sent = statement(bytes, bytes[5] === 0 ? 7 : 5, bytes.length);
    return sent.operation ? sent : undefined;
  },
};

const mongodb: WireProtocol = {
  system: 'mongodb',
  read(bytes, start) {
    if (bytes.length < 26 || bytes.readUInt32LE(0) < bytes.length) return undefined;
    const opcode = bytes.readUInt32LE(12);
    if (opcode !== 2013) return opcode === 2012 ? {} : opcode === 2004 ? 'silent' : undefined;
    const operation = /^[a-z]{2,20}/i.exec(start.slice(26))?.[0];
    const moreToCome = bytes[16]! & 2;
    if (moreToCome || /^(hello|ismaster|ping|killCursors|endSessions)$/i.test(operation ?? '')) return 'silent';
    const ends = /^(commit|abort)Transaction$/.test(operation ?? '');
    // Drivers add a session's fields after the command's own.
    const opens = bytes.subarray(-MAX_SQL_BYTES).includes('\bstartTransaction\0');
    const reads =
      operation === 'aggregate'
        ? bytes.readUInt32LE(0) === bytes.length && !bytes.includes('$out\0') && !bytes.includes('$merge\0')
        : /^(find|count|distinct|getMore|explain|list[A-Z]\w+|(db|coll)Stats)$/.test(operation ?? '');
    return { operation, reads, opensTransaction: ends ? false : opens || undefined };
  },
};

const redis: WireProtocol = {
  system: 'redis',
  probes: ['ioredis', 'redis'],
  read(_, start) {
    const operation = /^\*\d+\r\n\$\d+\r\n([a-z][\w.]{1,24})/i.exec(start)?.[1]!.toUpperCase();
    return operation === 'PING' ? 'silent' : operation ? { operation, reads: isRedisRead(operation) } : undefined;
  },
};

const memcached: WireProtocol = {
  system: 'memcached',
  read(bytes, start) {
    const [, get, set] = /^(?:(gets?) \S[^\r\n]*|(set|add|replace|cas) \S+( \d+){3,4})\r\n/.exec(start) ?? [];
    if (get ?? set) return { operation: (get ?? set)!.toUpperCase(), reads: Boolean(get) };
    const isBinary = bytes[0] === 0x80 && bytes.length >= 24 && bytes.readUInt32BE(8) + 24 === bytes.length;
    // The commands above these are the quiet ones.
    return isBinary && bytes[1]! <= 0x06 ? { reads: bytes[1] === 0 } : undefined;
  },
};

const smtp: WireProtocol = {
  dialogue: true,
  read: (_, start) =>
    /^(EHLO|HELO) |^MAIL FROM:/.test(start) ? { operation: start.startsWith('M') ? 'MAIL' : 'EHLO' } : undefined,
};

const http: WireProtocol = {
  read(_, start) {
    const operation = /^(GET|HEAD|OPTIONS|POST|PUT|PATCH|DELETE) \S+ HTTP\/1\./.exec(start)?.[1];
    return operation ? { operation, reads: /^(GET|HEAD|OPTIONS)$/.test(operation) } : undefined;
  },
};

/** Those in which a request is sure to be answered. */
export const PROTOCOLS: WireProtocol[] = [postgresql, mysql, mongodb, redis, memcached, smtp, http];

/** Database drivers whose protocol is not told from its bytes. */
export const SYSTEM_OF_PACKAGE: ReadonlyMap<string, string> = new Map([
  ['tedious', 'microsoft.sql_server'],
  ['oracledb', 'oracle.db'],
  ['cassandra-driver', 'cassandra'],
  ['neo4j-driver-bolt-connection', 'neo4j'],
  ['mariadb', 'mysql'],
  ['memcached', 'memcached'],
  ['memjs', 'memcached'],
]);
