import { once } from 'node:events';
import type { OutgoingHttpHeaders } from 'node:http';
import { connect } from 'node:net';
import { CHECK_HEADER } from '../observe/requests/check-header';
import { addressOf, clientFor, isSecure, secure } from './clients';
import { type Plan, Unjudged } from './options';

function headersOf({ url, headers }: Plan, id: string): OutgoingHttpHeaders {
  const credentials =
    url.username && Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64');
  const given = Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
  return {
    'user-agent': 'postcancel',
    accept: '*/*',
    ...(credentials && { authorization: `Basic ${credentials}` }),
    ...given,
    [CHECK_HEADER]: id,
  };
}

/** Sends one request and leaves it. Rejects with `Unjudged` if there was nothing left to leave. */
export async function hangUp(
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

  async function send(): Promise<void> {
    await once(tcp, 'connect');
    const socket = isSecure(plan.url) ? secure(plan, tcp).on('error', () => {}) : tcp;
    if (socket !== tcp) await once(socket, 'secureConnect');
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
    const events = {
      sent: fromFirstByte ? () => {} : countDown,
      firstByte: fromFirstByte ? countDown : () => {},
      refused,
      over,
    };
    const leave = clientFor(plan)(plan, socket, headersOf(plan, id), events);
  }

  plan.signal?.addEventListener('abort', onAbort);
  timers.push(
    setTimeout(
      over,
      plan.maxTimeMs + afterMs,
      `The service did not answer in ${plan.maxTimeMs} ms, so there was no moment to hang up.`,
    ),
  );
  send().catch((error: NodeJS.ErrnoException) =>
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
