import { randomBytes } from 'node:crypto';
import { type OutgoingHttpHeaders, request, STATUS_CODES } from 'node:http';
import { connect as connectHttp2, constants } from 'node:http2';
import { isIP, type Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { printable } from '../base/text/printable';
import type { Plan } from './options';

/** What a client tells the one who decides when it leaves. */
export interface ClientEvents {
  sent(): void;
  firstByte(): void;
  /** The service answered with an error status. This comes again as more of the body does. */
  refused(answer: string): void;
  /** The exchange ended without a hang-up. */
  over(why: string): void;
}

/** Sends the request on a connected socket. Returns the way to leave, short of a TCP reset. */
type Client = (plan: Plan, socket: Socket, headers: OutgoingHttpHeaders, events: ClientEvents) => () => void;

export const isSecure = (url: URL): boolean => /^(https|wss):/.test(url.protocol);
export const addressOf = (url: URL): { host: string; port: number } => ({
  host: url.hostname.replace(/^\[|\]$/g, ''),
  port: Number(url.port) || (isSecure(url) ? 443 : 80),
});

const finishedEarly = (status: unknown): string =>
  `The response (status ${String(status)}) finished before the hang-up. Hang up sooner, or check the request.`;
const brokeEarly = (error?: Error): string =>
  `The connection ended before the hang-up${error ? `: ${error.message}` : '.'}`;

const MAX_EXCERPT = 200;

/** An error status mostly means a mistake in the checked request, and its body says which. */
function reportRefusal(status: number, body: Readable, events: ClientEvents): void {
  if (status < 400) return;
  const line = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  let start = Buffer.alloc(0);
  events.refused(line);
  body.prependListener('data', (chunk: Buffer) => {
    if (start.length >= MAX_EXCERPT) return;
    start = Buffer.concat([start, chunk]).subarray(0, MAX_EXCERPT);
    events.refused(`${line}: ${printable(start.toString().replaceAll(/\s+/g, ' ').trim())}`);
  });
}

function sendBody({ body, leave }: Plan, stream: Writable, sent: () => void): void {
  if (leave === 'mid-upload') stream.write(body!.subarray(0, body!.length >> 1));
  else if (!stream.writableEnded) stream.end(body);
  sent();
}

const withLength = (plan: Plan, headers: OutgoingHttpHeaders): OutgoingHttpHeaders =>
  plan.body && !headers['transfer-encoding'] ? { ...headers, 'content-length': plan.body.length } : headers;

const http1: Client = (plan, socket, headers, events) => {
  const { url, method } = plan;
  const options = {
    method,
    path: url.pathname + url.search,
    headers: { host: url.host, connection: 'keep-alive', ...withLength(plan, headers) },
  };
  const req = request({ ...options, createConnection: () => socket }, (res) => {
    reportRefusal(res.statusCode!, res, events);
    res.once('data', events.firstByte).on('end', () => events.over(finishedEarly(res.statusCode)));
    res.on('error', () => events.over(brokeEarly()));
  });
  req.on('error', (error) => events.over(brokeEarly(error)));
  sendBody(plan, req, events.sent);
  return () => socket.destroy();
};

const http2: Client = (plan, socket, headers, events) => {
  const { url, method, body } = plan;
  const { host = url.host, connection: _, ...rest } = withLength(plan, headers);
  const session = connectHttp2(url.origin, { createConnection: () => socket });
  session.on('error', (error) => events.over(`${brokeEarly(error)}. Does the service speak HTTP/2?`));
  const stream = session.request(
    { ':method': method, ':path': url.pathname + url.search, ':authority': host, ...rest },
    { endStream: !body },
  );
  let status: unknown;
  stream.on('response', (answer) => reportRefusal(Number((status = answer[':status'])), stream, events));
  stream
    .once('data', events.firstByte)
    .on('error', (error) => events.over(`${brokeEarly(error)}. Does the service speak HTTP/2?`));
  for (const event of ['end', 'close'])
    stream.on(event, () => events.over(status && !stream.rstCode ? finishedEarly(status) : brokeEarly()));
  sendBody(plan, stream, events.sent);
  return () => {
    // Unlike `close()`, this does not first end an unfinished upload as if it were whole.
    stream.destroy(Object.assign(new Error('left'), { name: 'AbortError', code: constants.NGHTTP2_CANCEL }));
    setImmediate(() => session.close());
  };
};

/** One masked text frame, as RFC 6455 has a client send it. */
function textFrame(payload: Buffer): Buffer {
  const length = Buffer.alloc(payload.length < 126 ? 0 : payload.length < 65_536 ? 2 : 8);
  if (length.length === 2) length.writeUInt16BE(payload.length);
  if (length.length === 8) length.writeBigUInt64BE(BigInt(payload.length));
  const lengthCode = length.length === 0 ? payload.length : length.length === 2 ? 126 : 127;
  const mask = randomBytes(4);
  return Buffer.concat([
    Buffer.of(0x81, 0x80 | lengthCode),
    length,
    mask,
    payload.map((byte, index) => byte ^ mask[index % 4]!),
  ]);
}

const websocket: Client = ({ url, body }, socket, headers, events) => {
  const handshake = {
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-version': '13',
    'sec-websocket-key': randomBytes(16).toString('base64'),
  };
  const req = request({
    path: url.pathname + url.search,
    headers: { host: url.host, ...headers, ...handshake },
    createConnection: () => socket,
  });
  req.on('response', (res) => events.over(`The service refused the WebSocket, with status ${res.statusCode}.`));
  req.on('error', (error) => events.over(brokeEarly(error)));
  req.on('upgrade', (_res, _socket, head) => {
    const onFrames = (bytes: Buffer): void =>
      bytes[0] === 0x88 ? events.over('The service closed the WebSocket before the hang-up.') : events.firstByte();
    socket.on('data', onFrames).on('end', () => events.over(brokeEarly()));
    if (body) socket.write(textFrame(body));
    events.sent();
    if (head.length > 0) onFrames(head);
  });
  req.end();
  return () => socket.destroy();
};

export const clientFor = (plan: Plan): Client => (plan.websocket ? websocket : plan.http2 ? http2 : http1);

export function secure(plan: Plan, socket: Socket): Socket {
  const { host } = addressOf(plan.url);
  return connectTls({
    socket,
    host,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: !plan.insecure,
    ALPNProtocols: [plan.http2 ? 'h2' : 'http/1.1'],
  });
}
