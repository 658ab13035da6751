// Do disconnects hurt the next client? Each control is compared with its like on a service where nobody disconnected.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatCount, formatMs } from '../report/wording';
import { leaveAfter } from './attempts';
import { type Plan, Unjudged } from './options';
import type { Stage } from './stage';
import { type Answer, stay } from './stay';
import type { Control } from './verdict';

type Moment = Control['sent'];

/** How controls fare on an undisturbed service. */
export interface Reference extends Record<Moment, Answer> {
  limitMs: number;
}

const isServed = ({ end, status }: Answer): boolean => end !== 'broken' && status !== null && status < 400;

function describe({ end, status, ms }: Answer): string {
  if (end === 'whole') return `status ${status}`;
  if (end === 'broken') return status ? 'a body that broke off' : 'a broken connection';
  return `${status ? 'no end to its answer' : 'no answer'} in ${formatMs(ms)}`;
}

/** Answers may differ by chance. One is cut if it is under half of the usual, or is the usual with a piece taken out. */
function isCut({ body, bytes }: Answer, usual: Answer): boolean {
  if (usual.bytes - bytes < Math.max(4, usual.bytes / 20)) return false;
  let [start, end] = [0, 0];
  while (start < body.length && body[start] === usual.body[start]) start++;
  while (start + end < body.length && body.at(-1 - end) === usual.body.at(-1 - end)) end++;
  return bytes < usual.bytes / 2 || start + end === body.length;
}

export function compare(sent: Moment, answer: Answer, reference: Reference): Control {
  const usual = reference[sent];
  const subject = `A client that came ${sent} the disconnects`;
  if (!isServed(usual))
    return { sent, verdict: 'unjudged', reason: `${subject}: with no disconnect at all, it gets ${describe(usual)}.` };
  const fail = (what: string): Control => ({ sent, verdict: 'fail', reason: `${subject} got ${what}.` });
  if (!isServed(answer) || (answer.end === 'open' && usual.end === 'whole'))
    return fail(
      `${describe(answer)}, where an undisturbed service gives ${usual.end === 'whole' ? `${describe(usual)} in ${formatMs(usual.ms)}` : 'a stream'}`,
    );
  const isShort =
    usual.end === 'open'
      ? answer.bytes === 0 && usual.bytes > 0
      : [reference.beside, reference.after].every((one) => !isServed(one) || isCut(answer, one));
  if (isShort)
    return fail(
      `a cut body: ${formatCount(answer.bytes)} bytes, where an undisturbed service gives ${formatCount(usual.bytes)}`,
    );
  return { sent, verdict: 'pass', reason: `${subject} was served as usual.` };
}

/** It comes second, so that what the two share belongs to a client that leaves. */
async function stayBeside(plan: Plan, afterMs: number, limitMs: number): Promise<Answer> {
  await sleep(plan.leave === 'first-byte' ? 50 : Math.min(150, afterMs / 2), undefined, { signal: plan.signal });
  return stay(plan, limitMs);
}

/** The same traffic as in the experiment, but every client stays. */
export const learnReference = (plan: Plan, stage: Stage): Promise<Reference> =>
  stage.run(plan, 'for clients that stay', async () => {
    plan.onProgress?.('Learning how clients fare when nobody disconnects');
    const others = Array.from({ length: plan.clients }, () => stay(plan, plan.maxTimeMs));
    const [beside, ...rest] = await Promise.all([stayBeside(plan, plan.after[0]!, plan.maxTimeMs), ...others]);
    const after = rest.every(({ end }) => end === 'open') ? rest[0]! : await stay(plan, plan.maxTimeMs);
    if (!isServed(after) && !isServed(beside))
      throw new Unjudged(
        `With no disconnect at all, a client that stays gets ${describe(after)}. Check the request, or allow more time with --max-time.`,
      );
    const slowest = Math.max(0, ...[beside, after, ...rest].filter(({ end }) => end === 'whole').map(({ ms }) => ms));
    return { beside, after, limitMs: slowest > 0 ? Math.max(3 * slowest, slowest + 2000) : plan.waitMs };
  });

export async function controlAfter(plan: Plan, reference: Reference): Promise<Control> {
  plan.onProgress?.('Sending a client that stays, after the disconnects');
  return compare('after', await stay(plan, reference.limitMs), reference);
}

/** On a service of its own: a client that stays would fill a cache, and so hide what the disconnects leave in it. */
export const controlBeside = (plan: Plan, stage: Stage, reference: Reference): Promise<Control> =>
  stage.run(plan, 'for a client that stays beside the disconnects', async () => {
    const controls: Control[] = [];
    for (const afterMs of plan.after) {
      const [batch, answer] = await Promise.all([
        leaveAfter(plan, afterMs),
        stayBeside(plan, afterMs, reference.limitMs),
      ]);
      if (batch.some(({ leftAt }) => leftAt !== undefined)) controls.push(compare('beside', answer, reference));
    }
    const unsent: Control = {
      sent: 'beside',
      verdict: 'unjudged',
      reason: 'A client beside the disconnects: nothing was left to disconnect from.',
    };
    return controls.find(({ verdict }) => verdict === 'fail') ?? controls[0] ?? unsent;
  });
