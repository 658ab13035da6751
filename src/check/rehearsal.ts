// Runs the service without stop mode and with it, and compares the two.
import { formatStopSetting } from '../report/stop-setting';
import { learnReference } from './controls';
import { experiment } from './experiment';
import { harmsToWrites, mayDifferByIds } from './leftovers';
import type { Plan } from './options';
import type { Stage } from './stage';
import { type Evidence, stopSettingOf, type Totals, type Trial } from './verdict';

function totalsOf({ trials }: Evidence): Totals {
  const costs = trials.flatMap(({ timeline }) => (timeline?.llm ? [timeline.llm.costUsd] : []));
  return {
    workMs: trials.reduce((sum, { workMs }) => sum + (workMs ?? 0), 0),
    costUsd: costs.includes(null) ? null : costs.reduce<number>((sum, usd) => sum + usd!, 0),
  };
}

const leftHeld = (trials: Trial[]): string[] =>
  trials
    .flatMap(({ timeline }) => timeline?.tasks ?? [])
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
  const writesForMs = before.trials.every(({ timeline }) => timeline?.closed) ? before.writes.spanMs : plan.waitMs;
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
      after: totalsOf(after),
      harms: [...new Set([...harmsToWrites(before.writes, after.writes, again?.writes), ...leftHeld(after.trials)])],
    },
  };
}
