// Puts an ask into each client's request, and takes the report out of its response before the host sees that.
import type { ClientRequest, IncomingMessage } from 'node:http';
import { ASK_HEADER, type Followed, REPORT_HEADER } from './ports';

const COPIED = new RegExp(`^${ASK_HEADER}:.*\r\n`, 'gim');

const withAsk = (lines: string, { ask }: Followed): string => `${lines.replace(COPIED, '')}${ASK_HEADER}: ${ask}\r\n`;

/** In a list of names and values. */
const placeOf = (name: string, list: unknown[]): number =>
  list.findIndex(
    (item, at) => at % 2 === 0 && (item as string).length === name.length && String(item).toLowerCase() === name,
  );

export function askByHttp1(
  followed: Followed,
  req: ClientRequest & { _header?: string | null; _headerSent?: boolean },
): void {
  if (!req._header) req.setHeader(ASK_HEADER, followed.ask);
  else if (!req._headerSent) req._header = `${withAsk(req._header.slice(0, -2), followed)}\r\n`;
}

export function askByUndici(followed: Followed, request: { headers?: unknown }): void {
  const { headers } = request;
  // undici 5 keeps them as text.
  if (typeof headers === 'string') request.headers = withAsk(headers, followed);
  if (!Array.isArray(headers)) return;
  const place = placeOf(ASK_HEADER, headers);
  if (place < 0) headers.push(ASK_HEADER, followed.ask);
  else headers[place + 1] = followed.ask;
}

function removeFrom(headers: unknown): unknown {
  if (Array.isArray(headers)) {
    const place = placeOf(REPORT_HEADER, headers);
    return place < 0 ? undefined : headers.splice(place, 2)[1];
  }
  const sealed = (headers as Record<string, unknown> | undefined)?.[REPORT_HEADER];
  if (sealed !== undefined) Reflect.deleteProperty(headers as object, REPORT_HEADER);
  return sealed;
}

export function take(followed: Followed, headers: unknown): void {
  const sealed = removeFrom(headers);
  if (sealed !== undefined) followed.received(sealed);
}

export function takeFromHttp1(followed: Followed, res: IncomingMessage, part: 'headers' | 'trailers'): void {
  const raw = part === 'headers' ? res.rawHeaders : res.rawTrailers;
  if (placeOf(REPORT_HEADER, raw) < 0) return;
  // Node builds these from the raw list when they are first read, by a count that it took earlier.
  for (const view of [res[part], res[`${part}Distinct`]]) removeFrom(view);
  take(followed, raw);
}
