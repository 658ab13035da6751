// Runs the service without stop mode and with it, and compares the two.
import { formatStopSetting } from '../report/stop-setting';
import { plural } from '../report/wording';
import { learnReference } from './controls';
import { groupBy, keyOf } from './excess';
import { experiment, type Writes } from './experiment';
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

/** The request's own writes must all be made. Of any other, such as a log's or a worker loop's, one is enough. */
export function lostWrites(unstopped: Writes, stopped: Writes): string[] {
  const made = groupBy(stopped.made, keyOf);
  return [...groupBy(unstopped.made, keyOf)].flatMap(([key, group]) => {
    const { kind, target, operation, subject, site } = group.at(-1)!;
    const own = group.filter(({ isChecked }) => isChecked).length;
    const isRoutine = own === 0 && [...unstopped.earlier, ...stopped.earlier].some((call) => keyOf(call) === key);
    const count = made.get(key)?.length ?? 0;
    const isCounted = own > 0 && (kind !== 'file' || subject !== '');
    if (isRoutine || count >= (isCounted ? own : 1)) return [];
    const what = [kind, operation, target].filter(Boolean).join(' ');
    return [
      `A write is lost: ${what}${site ? ` at ${site}` : ''} is made ${plural(group.length, 'time')} without the stop, and ${plural(count, 'time')} with it.`,
    ];
  });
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
  const env = { ...plan.env, POSTCANCEL_STOP: setting.routes.join(), POSTCANCEL_STOP_KINDS: setting.kinds.join() };
  const reference = await learnReference(unstopped, stage);
  const writesForMs = before.trials.every(({ timeline }) => timeline?.closed) ? before.writes.spanMs : plan.waitMs;
  const after = await experiment({ ...plan, env }, stage, { purpose: 'in stop mode', reference, writesForMs });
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
      harms: [...new Set([...lostWrites(before.writes, after.writes), ...leftHeld(after.trials)])],
    },
  };
}
