// Disconnects from requests, and asks the agent for its verdict on each.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatMs, plural } from '../report/wording';
import { disconnect } from './disconnect';
import { judgeHops } from './hops';
import { type Plan, Unjudged } from './options';
import type { Running } from './stage';
import { type Trial, unjudged } from './verdict';

const POLL_MS = 150;

export interface Attempt {
  id: string;
  afterMs: number;
  leftAt?: number;
  hasBeenSeen?: boolean;
  /** The status and the start of the body, if the service answered with an error. */
  refusal?: string;
  trial?: Trial | undefined;
}

async function leave(plan: Plan, attempt: Attempt): Promise<void> {
  try {
    await disconnect(plan, attempt.id, attempt.afterMs, (answer) => (attempt.refusal = answer));
    attempt.leftAt = performance.now();
  } catch (error) {
    if (!(error instanceof Unjudged)) throw error;
    attempt.trial = unjudged(attempt.afterMs, error.message);
  }
}

export async function leaveAfter(plan: Plan, afterMs: number): Promise<Attempt[]> {
  plan.onProgress?.(`Sending ${plural(plan.clients, 'request')}, to disconnect after ${formatMs(afterMs)}`);
  const batch = Array.from({ length: plan.clients }, (): Attempt => ({ id: randomUUID(), afterMs }));
  await Promise.all(batch.map((attempt) => leave(plan, attempt)));
  return batch;
}

export async function leaveAtEachTime(plan: Plan): Promise<Attempt[]> {
  const attempts: Attempt[] = [];
  for (const afterMs of plan.after) attempts.push(...(await leaveAfter(plan, afterMs)));
  plan.onProgress?.('Watching what the service does next');
  return attempts;
}

export async function trialsOf(plan: Plan, { agent, service }: Running, attempts: Attempt[]): Promise<Trial[]> {
  for (
    let open, pauseMs = service ? 0 : POLL_MS;
    (open = attempts.filter(({ trial }) => !trial)).length > 0;
    pauseMs = POLL_MS
  ) {
    await sleep(pauseMs, undefined, { signal: plan.signal });
    const askedAt = performance.now();
    const hops = await agent.hops(open.map(({ id }) => id));
    // A crash takes a moment to show as the service's exit.
    if (!hops) await sleep(POLL_MS);
    for (const attempt of open) {
      const { id, afterMs, leftAt } = attempt;
      attempt.hasBeenSeen ||= Boolean(hops?.[id]!.length);
      attempt.trial =
        hops && (hops[id]!.length > 0 || !(attempt.hasBeenSeen || service?.failure))
          ? judgeHops(plan, afterMs, hops[id]!, askedAt - leftAt!)
          : unjudged(afterMs, `The agent stopped answering after the disconnect. ${service?.failure ?? ''}`.trim());
    }
  }
  return attempts.map(({ trial, refusal }) =>
    refusal && trial!.verdict === 'unjudged'
      ? {
          ...trial!,
          reason: `The service answered ${refusal.replace(/\.?$/, '.')} Check the request: nothing was left to disconnect from.`,
        }
      : trial!,
  );
}
