import { createHash, randomBytes } from '../../base/natives';
import { realDateNow } from '../../base/time/real-timers';

/** Plain JSON, for any queue. Whoever holds it can cancel its job. */
export interface RelayToken {
  /** The format's version. */
  v: 1;
  id: string;
  route: string;
  traceparent?: string;
  /** In milliseconds since 1970. Tokens from older versions have none. */
  expiresAt?: number;
}

export function newToken(route: string, traceparent: string | undefined, ttlMs: number): RelayToken {
  return {
    v: 1,
    id: randomBytes(16).toString('base64url'),
    route,
    ...(traceparent && { traceparent: traceparent.slice(0, 55) }),
    expiresAt: realDateNow() + ttlMs,
  };
}

/** Also takes a token that a queue has turned into a string. */
export function readToken(value: unknown): RelayToken | undefined {
  try {
    const { v, id, route, traceparent, expiresAt } = (typeof value === 'string' ? JSON.parse(value) : value) as Record<
      string,
      unknown
    >;
    if (v !== 1 || typeof id !== 'string' || !/^[\w-]{22}$/.test(id) || typeof route !== 'string') return undefined;
    return {
      v,
      id,
      route: route.slice(0, 200),
      ...(typeof traceparent === 'string' && { traceparent }),
      ...(typeof expiresAt === 'number' && { expiresAt }),
    };
  } catch {
    return undefined;
  }
}

const derive = (purpose: string, token: RelayToken): string =>
  createHash('sha256').update(`${purpose}:${token.id}`).digest('base64url');

// Redis never sees the id. Someone who can list its keys still cannot work out the proof that cancels a job.
export const keyOf = (token: RelayToken): string => derive('key', token);
export const proofOf = (token: RelayToken): string => derive('cancel', token);
