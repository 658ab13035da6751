import type { IncomingMessage } from 'node:http';
import { config } from '../../base/config';
import { createHash, timingSafeEqual } from '../../base/natives';

export interface Refusal {
  status: 401 | 403;
  reason: string;
}

export const isLoopback = (host: string): boolean =>
  /^(localhost|127(\.\d{1,3}){3}|\[?::1\]?|::ffff:127(\.\d{1,3}){3})$/i.test(host);

function offeredToken({ headers }: IncomingMessage): string {
  const [, scheme = '', value = ''] = /^(\w+) +(.+)$/.exec(headers.authorization ?? '') ?? [];
  // A browser asks for a name and a password. The token is the password.
  return /^basic$/i.test(scheme)
    ? Buffer.from(value, 'base64')
        .toString()
        .replace(/^[^:]*:/, '')
    : value;
}

function hasToken(req: IncomingMessage, token: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(offeredToken(req)), digest(token));
}

export function refusalOf(req: IncomingMessage, path: string, boundToLoopback: boolean): Refusal | undefined {
  if (boundToLoopback) {
    // A web page can point a name of its own at 127.0.0.1, and would then be allowed to read the answer.
    const host = (req.headers.host ?? '').replace(/:\d+$/, '');
    return isLoopback(host) || host === config.host
      ? undefined
      : { status: 403, reason: 'On loopback, the Host header must name loopback.' };
  }
  if (path === '/metrics') return undefined;
  if (!config.token)
    return { status: 403, reason: 'Beyond loopback only /metrics is served, unless POSTCANCEL_TOKEN is set.' };
  return hasToken(req, config.token)
    ? undefined
    : { status: 401, reason: 'Send POSTCANCEL_TOKEN as a bearer token, or as the password.' };
}
