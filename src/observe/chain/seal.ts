// An ask proves that its sender has the key. The same HMAC gives the secret that the one report is encrypted with.
import { createCipheriv, createDecipheriv, createHmac, randomBytes, timingSafeEqual } from '../../base/natives';

const VERSION = '1';
const CIPHER = 'aes-256-gcm';
const [PROOF_BYTES, IV_BYTES, TAG_BYTES] = [16, 12, 16];
/** An ask that has leaked, as through a log, is of use for this long. Clocks must agree as closely. */
const VALID_MINUTES = 15;
/** So that a report's length says little of what is in it. */
const PADDED_TO = 128;
const ASK = /^(1\.([\da-z]{1,8})\.[\w-]{16,32}\.([\da-f-]{36})?)\.([\w-]{22})$/;

export interface Ask {
  header: string;
  secret: Buffer;
  /** Of the request of `postcancel check` that has led to this one. */
  checkId: string | undefined;
}

const sender = randomBytes(12).toString('base64url');
let asked = 0;
let ivs: Buffer = Buffer.alloc(0);

const digestOf = (key: string, signed: string): Buffer => createHmac('sha512', key).update(signed).digest();
const minuteOf = (epochMs: number): number => Math.floor(epochMs / 60_000);

export function makeAsk(key: string, epochMs: number, checkId?: string): Ask {
  const signed = `${VERSION}.${minuteOf(epochMs).toString(36)}.${sender}${(asked++).toString(36)}.${checkId ?? ''}`;
  const digest = digestOf(key, signed);
  return { header: `${signed}.${digest.toString('base64url', 0, PROOF_BYTES)}`, secret: digest.subarray(32), checkId };
}

/** Undefined unless it was made lately, with one of these keys. */
export function readAsk(keys: string[], epochMs: number, header: string): Ask | undefined {
  const [, signed, minute, checkId, proof] = ASK.exec(header) ?? [];
  if (!signed || Math.abs(Number.parseInt(minute!, 36) - minuteOf(epochMs)) > VALID_MINUTES) return undefined;
  for (const key of keys) {
    const digest = digestOf(key, signed);
    if (timingSafeEqual(digest.subarray(0, PROOF_BYTES), Buffer.from(proof!, 'base64url')))
      return { header, secret: digest.subarray(32), checkId };
  }
  return undefined;
}

/** Random, because a proxy's retry sends the same ask twice. */
function nextIv(): Buffer {
  if (ivs.length === 0) ivs = randomBytes(256 * IV_BYTES);
  const iv = ivs.subarray(0, IV_BYTES);
  ivs = ivs.subarray(IV_BYTES);
  return iv;
}

export function seal({ secret }: Ask, json: string): string {
  const iv = nextIv();
  const cipher = createCipheriv(CIPHER, secret, iv);
  const body = cipher.update(json.padEnd(Math.ceil(json.length / PADDED_TO) * PADDED_TO), 'utf8');
  cipher.final();
  return Buffer.concat([iv, cipher.getAuthTag(), body]).toString('base64url');
}

/** Undefined unless it was sealed for this ask. */
export function unseal({ secret }: Ask, sealed: string): string | undefined {
  try {
    const bytes = Buffer.from(sealed, 'base64url');
    const decipher = createDecipheriv(CIPHER, secret, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}
