// An ask proves by an HMAC that its sender has the key, and the same HMAC gives the secret for its reports. A process
// makes one such pass a minute. Each call adds a random id, which binds the report to that call.
import type { KeyObject } from 'node:crypto';
import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  randomBytes,
  timingSafeEqual,
} from '../../base/natives';
import { RecentMap } from '../../base/recent-map';

const CIPHER = 'aes-256-gcm';
const [PROOF_BYTES, RANDOM_BYTES, TAG_BYTES] = [16, 12, 16];
/** An ask that has leaked, as through a log, is of use for this long. Clocks must agree as closely. */
const VALID_MINUTES = 15;
const MAX_PASSES = 1000;
/** So that a report's length says little of what is in it. */
const PADDED_TO = 128;
const ASK = /^((1\.([\da-z]{1,8})\.[\w-]{16})\.([\w-]{22}))\.([\w-]{16})\.([\da-f-]{36})?$/;

export interface Ask {
  header: string;
  secret: KeyObject;
  callId: string;
  /** Of the request of `postcancel check` that has led to this one. */
  checkId: string | undefined;
}

let [pool, used]: [Buffer, number] = [Buffer.alloc(0), 0];

function randomPiece(): Buffer {
  if (used === pool.length) [pool, used] = [randomBytes(256 * RANDOM_BYTES), 0];
  return pool.subarray(used, (used += RANDOM_BYTES));
}

function derive(key: string, signed: string): { proof: Buffer; secret: KeyObject } {
  const digest = createHmac('sha512', key).update(signed).digest();
  return { proof: digest.subarray(0, PROOF_BYTES), secret: createSecretKey(digest.subarray(32)) };
}

const minuteOf = (epochMs: number): number => Math.floor(epochMs / 60_000);

/** The first key asks, and all are accepted. */
export class Keys {
  #own: { minute: number; pass: string; secret: KeyObject } | undefined;
  readonly #accepted = new RecentMap<string, KeyObject>(MAX_PASSES);

  constructor(private readonly keys: string[]) {}

  ask(epochMs: number, checkId?: string): Ask {
    const minute = minuteOf(epochMs);
    if (this.#own?.minute !== minute) {
      const signed = `1.${minute.toString(36)}.${randomPiece().toString('base64url')}`;
      const { proof, secret } = derive(this.keys[0]!, signed);
      this.#own = { minute, pass: `${signed}.${proof.toString('base64url')}`, secret };
    }
    const callId = randomPiece().toString('base64url');
    return { header: `${this.#own.pass}.${callId}.${checkId ?? ''}`, secret: this.#own.secret, callId, checkId };
  }

  /** Undefined unless it was made lately, with one of the keys. */
  read(epochMs: number, header: string): Ask | undefined {
    const [, pass, signed, minute, proof, callId, checkId] = ASK.exec(header) ?? [];
    if (!pass || Math.abs(Number.parseInt(minute!, 36) - minuteOf(epochMs)) > VALID_MINUTES) return undefined;
    const secret = this.#accepted.get(pass) ?? this.#verify(pass, signed!, Buffer.from(proof!, 'base64url'));
    return secret && { header, secret, callId: callId!, checkId };
  }

  #verify(pass: string, signed: string, given: Buffer): KeyObject | undefined {
    const secret = this.keys
      .map((key) => derive(key, signed))
      .find(({ proof }) => timingSafeEqual(proof, given))?.secret;
    if (secret) this.#accepted.set(pass, secret);
    return secret;
  }
}

export function seal({ secret, callId }: Ask, json: string): string {
  const [iv, text] = [randomPiece(), callId + json];
  const cipher = createCipheriv(CIPHER, secret, iv);
  const body = cipher.update(text.padEnd(Math.ceil(text.length / PADDED_TO) * PADDED_TO), 'utf8');
  cipher.final();
  return Buffer.concat([iv, cipher.getAuthTag(), body]).toString('base64url');
}

/** Undefined unless it was sealed for this very call. */
export function unseal({ secret, callId }: Ask, sealed: string): string | undefined {
  try {
    const bytes = Buffer.from(sealed, 'base64url');
    const decipher = createDecipheriv(CIPHER, secret, bytes.subarray(0, RANDOM_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAuthTag(bytes.subarray(RANDOM_BYTES, RANDOM_BYTES + TAG_BYTES));
    const text = Buffer.concat([
      decipher.update(bytes.subarray(RANDOM_BYTES + TAG_BYTES)),
      decipher.final(),
    ]).toString();
    return text.startsWith(callId) ? text.slice(callId.length) : undefined;
  } catch {
    return undefined;
  }
}
