import { setTimeout as sleep } from 'node:timers/promises';

export const ROUTES = ['/chat/leaky', '/chat/fixed', '/chat/stopped'];

/** When each client of a round leaves: during the search, early or late in the answer, or never. */
const LEAVES_AFTER_MS = [undefined, 180, undefined, undefined, 600, undefined, undefined, 850, undefined, undefined];

async function chat(url, leavesAfterMs) {
  const signal = leavesAfterMs && AbortSignal.timeout(leavesAfterMs);
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '{"question":"Is it warm in Lisbon?"}',
  };
  try {
    await (await fetch(url, { ...request, signal })).text();
    return 0;
  } catch (error) {
    if (!signal?.aborted) throw error;
    return 1;
  }
}

/** Sends each route ten clients, `gapMs` apart, and returns how many left. */
export async function sendRound(origin, gapMs) {
  const clients = LEAVES_AFTER_MS.flatMap((ms, index) =>
    ROUTES.map((route) => sleep(index * gapMs).then(() => chat(origin + route, ms))),
  );
  return (await Promise.all(clients)).reduce((sum, left) => sum + left);
}
