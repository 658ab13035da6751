import { connect } from 'node:net';
import { addressOf, send } from './clients';
import type { Plan } from './options';

const MAX_BODY = 1 << 20;

/** How a control fared. */
export interface Answer {
  /** `open`: it had not ended when the time was up. */
  end: 'whole' | 'broken' | 'open';
  status: number | null;
  bytes: number;
  /** Its first MiB, which is compared and never shown. */
  body: Buffer;
  ms: number;
}

/** Sends the checked request, and stays for its whole answer. */
export async function stay(plan: Plan, limitMs: number): Promise<Answer> {
  plan.signal?.throwIfAborted();
  const startedAt = performance.now();
  const tcp = connect({ ...addressOf(plan.url), noDelay: true }).on('error', () => {});
  const chunks: Buffer[] = [];
  let status: number | null = null;
  let bytes = 0;
  let giveUp!: () => void;
  const ended = new Promise<Answer['end']>((resolve) => {
    giveUp = () => resolve('open');
    send(
      { ...plan, leave: 'sent' },
      tcp,
      {},
      {
        sent() {},
        firstByte() {},
        answered(code, body) {
          status = code;
          body.on('data', (chunk: Buffer) => {
            if (bytes < MAX_BODY) chunks.push(chunk);
            bytes += chunk.length;
          });
        },
        over: (_why, isWhole) => resolve(isWhole ? 'whole' : 'broken'),
      },
    ).catch(() => resolve('broken'));
  });
  const timer = setTimeout(giveUp, limitMs);
  plan.signal?.addEventListener('abort', giveUp);
  const end = await ended;
  clearTimeout(timer);
  plan.signal?.removeEventListener('abort', giveUp);
  tcp.destroy();
  plan.signal?.throwIfAborted();
  return { end, status, bytes, body: Buffer.concat(chunks), ms: performance.now() - startedAt };
}
