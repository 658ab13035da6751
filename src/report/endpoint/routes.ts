import type { IncomingMessage, ServerResponse } from 'node:http';
import { countFault } from '../../base/diagnostics/faults';
import { loadLibrary } from '../../base/own-time';
import { onceLocated } from '../../observe/sites/waiting';
import { settlesWithin } from '../../runtime/clock';
import { listInSteps } from '../findings/present';
import { backgroundFindings, findings } from '../findings/store';
import { listUnowned } from '../findings/unowned';
import { renderMetrics } from '../metrics/prometheus';
import type { Reader } from '../metrics/scrapers';
import { type CheckState, checkState } from '../timelines/checks';
import { UNOWNED_ADVICE } from '../wording';
import { refusalOf } from './access';

/** Brings in the figures of other processes, and what they know of these checks. */
export type Gather = (checkIds: string[]) => Promise<Record<string, CheckState>>;

type Reply = [contentType: string, body: string | AsyncIterable<string>];

const MAX_CHECKS_A_QUERY = 200;
const LINES_WITHIN_MS = 3000;
const TEXT = 'text/plain; charset=utf-8';
const HEADERS = {
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
};
const ASSETS = new Map([
  ['/', ['html', 'text/html; charset=utf-8']],
  ['/page.js', ['js', 'text/javascript; charset=utf-8']],
  ['/page.css', ['css', 'text/css; charset=utf-8']],
]);

const json = (value: unknown): Reply => ['application/json; charset=utf-8', JSON.stringify(value)];

const readerOf = ({ socket, headers }: IncomingMessage): Reader => ({
  address: socket.remoteAddress,
  header: (name) => headers[name]?.toString(),
});

async function replyTo(req: IncomingMessage, path: string, query: string, gather: Gather): Promise<Reply | undefined> {
  const [asset, assetType] = ASSETS.get(path) ?? [];
  // The build writes this file. As a module, it also survives being bundled into the host.
  if (asset) return [assetType!, loadLibrary(() => require('../page/assets.json') as Record<string, string>)[asset]!];
  if (!['/metrics', '/findings', '/summary', '/checks'].includes(path)) return undefined;

  const ids = path === '/checks' ? (new URLSearchParams(query).get('ids')?.split(',', MAX_CHECKS_A_QUERY) ?? []) : [];
  const elsewhere = await gather(ids);
  if (path === '/metrics') return ['text/plain; version=0.0.4; charset=utf-8', renderMetrics(readerOf(req))];
  await settlesWithin(new Promise<void>(onceLocated), LINES_WITHIN_MS);
  if (path === '/findings')
    return json({
      findings: await listInSteps(findings),
      background: await listInSteps(backgroundFindings),
      unowned: listUnowned(),
      unownedAdvice: UNOWNED_ADVICE,
    });
  if (path === '/summary')
    return json(await (require('../page/summary') as typeof import('../page/summary')).summarise());
  return json({
    checks: {
      ...elsewhere,
      ...Object.fromEntries(ids.flatMap((id) => [[id, checkState(id)]].filter(([, state]) => state))),
    },
  });
}

async function send(
  res: ServerResponse,
  status: number,
  [contentType, body]: Reply,
  headers: object = {},
): Promise<void> {
  // A process's first date takes some 7 ms to format.
  res.sendDate = false;
  res.writeHead(status, { ...HEADERS, ...headers, 'content-type': contentType });
  if (typeof body === 'string') return void res.end(body);
  // Encoded slice by slice: left to a full socket, it would all be done in one go.
  for await (const part of body) res.write(Buffer.from(part));
  res.end();
}

export async function answer(
  req: IncomingMessage,
  res: ServerResponse,
  boundToLoopback: boolean,
  gather: Gather,
): Promise<void> {
  try {
    const [path = '', query = ''] = (req.url ?? '').split('?', 2);
    const refusal = refusalOf(req, path, boundToLoopback);
    const challenge = refusal?.status === 401 ? { 'www-authenticate': 'Basic realm="postcancel"' } : {};
    if (refusal) return send(res, refusal.status, [TEXT, `${refusal.reason}\n`], challenge);
    if (req.method !== 'GET' && req.method !== 'HEAD')
      return send(res, 405, [TEXT, 'Only GET is served.\n'], { allow: 'GET, HEAD' });
    const reply = await replyTo(req, path, query, gather);
    await send(res, reply ? 200 : 404, reply ?? [TEXT, 'Try /, /metrics or /findings.\n']);
  } catch (error) {
    countFault('endpoint', error);
    if (res.headersSent) res.destroy();
    else void send(res, 500, [TEXT, 'The agent failed. Its log says why.\n']);
  }
}
