import { STATUS_CODES } from 'node:http';
import { connect } from 'node:net';
import type { Readable } from 'node:stream';
import { CHECK_HEADER } from '../base/check-protocol';
import { printable } from '../base/text/printable';
import { addressOf, type ClientEvents, send } from './clients';
import { type Plan, Unjudged } from './options';

const MAX_EXCERPT = 200;

/** An error status mostly means a mistake in the checked request, and its body says which. */
function reportRefusal(status: number, body: Readable, refused: (answer: string) => void): void {
  if (status < 400) return;
  const line = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  let start = Buffer.alloc(0);
  refused(line);
  body.prependListener('data', (chunk: Buffer) => {
    if (start.length >= MAX_EXCERPT) return;
    start = Buffer.concat([start, chunk]).subarray(0, MAX_EXCERPT);
    refused(`${line}: ${printable(start.toString().replaceAll(/\s+/g, ' ').trim())}`);
  });
}

/** Sends one request and leaves it. Rejects with `Unjudged` if there was nothing left to leave. */
export async function disconnect(
  plan: Plan,
  id: string,
  afterMs: number,
  refused: (answer: string) => void,
): Promise<void> {
  const tcp = connect({ ...addressOf(plan.url), noDelay: true }).on('error', () => {});
  const timers: NodeJS.Timeout[] = [];
  let settle!: { resolve(): void; reject(error: Error): void };
  const left = new Promise<void>((resolve, reject) => (settle = { resolve, reject }));
  const over = (why: string): void => settle.reject(new Unjudged(why));
  const onAbort = (): void => settle.reject(plan.signal!.reason as Error);

  async function sendAndLeave(): Promise<void> {
    let counting = false;
    const countDown = (): void => {
      if (counting) return;
      counting = true;
      const leaveNow = (): void => {
        settle.resolve();
        if (plan.reset) tcp.resetAndDestroy();
        else leave();
      };
      timers.push(setTimeout(leaveNow, afterMs));
    };
    const fromFirstByte = plan.leave === 'first-byte';
    const events: ClientEvents = {
      sent: fromFirstByte ? () => {} : countDown,
      firstByte: fromFirstByte ? countDown : () => {},
      answered: (status, body) => reportRefusal(status, body, refused),
      over,
    };
    const leave = await send(plan, tcp, { [CHECK_HEADER]: id }, events);
  }

  plan.signal?.addEventListener('abort', onAbort);
  timers.push(
    setTimeout(
      over,
      plan.maxTimeMs + afterMs,
      `The service did not answer in ${plan.maxTimeMs} ms, so there was no moment to disconnect.`,
    ),
  );
  sendAndLeave().catch((error: NodeJS.ErrnoException) =>
    over(
      `The request to ${plan.url.host} could not be sent: ${error.code?.startsWith('ERR_SSL') ? 'it does not speak TLS' : error.message || error.code}`,
    ),
  );
  try {
    await left;
    // An HTTP/2 stream's reset still has to go out.
    setTimeout(() => tcp.destroy(), 1000).unref();
  } catch (error) {
    tcp.destroy();
    throw error;
  } finally {
    for (const timer of timers) clearTimeout(timer);
    plan.signal?.removeEventListener('abort', onAbort);
  }
}
