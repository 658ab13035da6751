// Puts a report into a response: into its head if the work is done by then, and otherwise into a trailer.
import { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { privateField } from '../../base/private-field';
import { soon } from '../../runtime/clock';
import { intercept, patch, patchBefore } from '../../runtime/patching/patch';
import type { RequestAccount } from './account';
import { breaker } from './breaker';
import { REPORT_HEADER } from './ports';

type Response = ServerResponse & { _header: string | null; _headerSent: boolean; _trailer: string };

/** Null once the head has gone. */
const waitingForHead = privateField<RequestAccount | null>();
const COPIED = new RegExp(`^${REPORT_HEADER}:.*\r\n`, 'gim');
let isPatched = false;

function withReport(lines: string, account: RequestAccount): string {
  const sealed = account.report();
  const own = lines.includes(REPORT_HEADER) ? lines.replace(COPIED, '') : lines;
  return sealed ? `${own}${REPORT_HEADER}: ${sealed}\r\n` : lines;
}

// The head is changed as text, just before it leaves, so the host never sees the header. No `Trailer` header announces
// the report, because Node throws if a gateway copies that into a response with a length.
const beforeSend = breaker.whileOn((res: Response) => {
  const account = waitingForHead.get(res);
  if (!account || res._headerSent || !res._header) return;
  waitingForHead.set(res, null);
  if (account.isEnding || (!res.chunkedEncoding && /^content-length:/im.test(res._header)))
    res._header = `${withReport(res._header.slice(0, -2), account)}\r\n`;
  else if (res.chunkedEncoding) account.onEnd = addTrailer.bind(undefined, new WeakRef(res), account);
});

const addTrailer = breaker.whileOn((ref: WeakRef<Response>, account: RequestAccount) => {
  const res = ref.deref();
  if (res && !res.destroyed) res._trailer = withReport(res._trailer, account);
});

export function answerHttp1(account: RequestAccount, res: ServerResponse): void {
  if (!isPatched) patchBefore(ServerResponse.prototype, '_send', (self) => beforeSend(self as Response));
  isPatched = true;
  waitingForHead.set(res, account);
}

function addTo(headers: unknown, account: RequestAccount): unknown {
  const sealed = account.report();
  if (!sealed) return headers;
  return Array.isArray(headers)
    ? [...headers, REPORT_HEADER, sealed]
    : { ...(headers as object), [REPORT_HEADER]: sealed };
}

const isObject = (value: unknown): boolean => value === undefined || (typeof value === 'object' && value !== null);

/** A `close()` straight after `end()` would overtake trailers that the host does not know of, so it waits for them. */
function closeAfterTrailers(stream: ServerHttp2Stream): void {
  let close: (() => void) | undefined;
  let isSent = false;
  // Node hands the trailers over one turn after `sendTrailers`.
  intercept(stream, 'sendTrailers', () => soon(() => soon(() => ((isSent = true), close?.()))));
  patch(
    stream,
    'close',
    (original) =>
      function (...args) {
        if (isSent || args[0] || !this.writableEnded) return Reflect.apply(original, this, args);
        close = () => Reflect.apply(original, this, args);
      },
  );
}

export function answerHttp2(account: RequestAccount, stream: ServerHttp2Stream): void {
  const beforeRespond = (_: unknown, args: unknown[]): void => {
    const [headers, options] = args as [object?, { endStream?: boolean; waitForTrailers?: boolean }?];
    if (!isObject(headers) || !isObject(options)) return;
    account.isEnding ||= options?.endStream === true;
    if (account.isEnding || (headers && 'content-length' in headers)) args[0] = addTo(headers, account);
    else if (!options?.waitForTrailers) {
      // With no listener for `wantTrailers`, Node then sends them by itself.
      args[1] = { ...options, waitForTrailers: true };
      closeAfterTrailers(stream);
    }
  };
  const beforeTrailers = (_: unknown, args: unknown[]): void => {
    account.isEnding = true;
    if (isObject(args[0])) args[0] = addTo(args[0], account);
  };
  intercept(stream, 'respond', breaker.whileOn(beforeRespond));
  intercept(stream, 'sendTrailers', breaker.whileOn(beforeTrailers));
}
