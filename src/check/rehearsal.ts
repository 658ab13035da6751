// Runs the service without stop mode and with it, and compares the two.
import { formatStopSetting } from '../report/stop-setting';
import type { Timeline } from '../report/timelines/timeline';
import { learnReference } from './controls';
import { experiment } from './experiment';
import { harmsToWrites, mayDifferByIds, type Writes } from './leftovers';
import type { Plan } from './options';
import type { Stage } from './stage';
import { type Evidence, stopSettingOf, type Totals, type Trial } from './verdict';

const timelinesOf = ({ trials }: Pick<Evidence, 'trials'>): Timeline[] =>
  trials.flatMap(({ hops }) => hops).flatMap(({ timeline }) => timeline ?? []);

/** A cut call's bill is not seen. So whatever no abort saved in the run `before` counts in this one too. */
export function totalsOf(run: Evidence, before?: Evidence): Totals {
  const sumOf = (evidence: Evidence | undefined, usd: (llm: NonNullable<Timeline['llm']>) => number): number =>
    (evidence ? timelinesOf(evidence) : []).reduce((sum, { llm }) => sum + (llm ? usd(llm) : 0), 0);
  const billedAnyway = sumOf(before, ({ costUsd, avoidableUsd }) => (costUsd ?? 0) - avoidableUsd);
  const isUnpriced = billedAnyway === 0 && timelinesOf(run).some(({ llm }) => llm?.costUsd === null);
  return {
    workMs: run.trials.reduce((sum, { workMs }) => sum + (workMs ?? 0), 0),
    costUsd: isUnpriced
      ? null
      : Math.max(
          billedAnyway,
          sumOf(run, ({ costUsd }) => costUsd ?? 0),
        ),
    isBilledAnyway: billedAnyway > 1e-9,
  };
}

export const writesForMsAfter = (before: Evidence & { writes: Writes }, plan: Plan): number =>
  before.trials.every(({ timeline }) => timeline?.closed) ? before.writes.spanMs : plan.waitMs;

export const leftHeld = (trials: Trial[]): string[] =>
  timelinesOf({ trials })
    .flatMap(({ tasks }) => tasks)
    .filter(({ role }) => role === 'unreleased')
    .map(({ kind, target, site }) => `Something is left held: ${kind} ${target}${site ? ` at ${site}` : ''}.`);

export async function rehearse(plan: Plan, stage: Stage): Promise<Evidence> {
  // What a stop loses comes at the end of the work, so the work is followed to its end.
  const unstopped = { ...plan, waitMs: plan.maxTimeMs, env: { ...plan.env, POSTCANCEL_STOP: undefined } };
  const before = await experiment(unstopped, stage, { purpose: 'without stop mode' });
  const setting = stopSettingOf(before.trials);
  if (!setting) {
    const why = before.trials.some(({ timeline }) => timeline?.stopped)
      ? 'the command itself turns stop mode on, so there is no run to compare with'
      : 'nothing was found that a stop setting would end';
    return { ...before, notJudged: [...before.notJudged, `Stop mode: ${why}.`] };
  }
  const env = {
    ...plan.env,
    POSTCANCEL_STOP: setting.routes.join(),
    POSTCANCEL_STOP_KINDS: setting.kinds.join(),
    POSTCANCEL_STOP_READS: setting.reads.join(),
  };
  const reference = await learnReference(unstopped, stage);
  const writesForMs = writesForMsAfter(before, plan);
  const after = await experiment({ ...plan, env }, stage, { purpose: 'in stop mode', reference, writesForMs });
  const again = mayDifferByIds(before.writes, after.writes)
    ? await experiment(unstopped, stage, { purpose: 'without stop mode again, to tell ids from names', writesForMs })
    : undefined;
  const isEndless = before.trials.some(({ timeline }) => timeline?.closed === false);
  return {
    ...after,
    notJudged: [
      ...after.notJudged,
      ...(isEndless ? ['Writes after --max-time: the unstopped work had not ended by then.'] : []),
    ],
    rehearsal: {
      setting: formatStopSetting(setting),
      before: totalsOf(before),
      after: totalsOf(after, before),
      harms: [...new Set([...harmsToWrites(before.writes, after.writes, again?.writes), ...leftHeld(after.trials)])],
    },
  };
}
