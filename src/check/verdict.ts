import { combineStopSettings, formatStopSetting, type StopSetting } from '../report/stop-setting';
import type { Hop } from '../report/timelines/checks';
import type { Timeline, TimelineTask } from '../report/timelines/timeline';
import { formatMs, plural } from '../report/wording';
import type { Plan } from './options';

export type Verdict = 'pass' | 'fail' | 'unjudged';

/** One request, and the disconnect on it. */
export interface Trial {
  afterMs: number;
  verdict: Verdict;
  /** One sentence that says why. */
  reason: string;
  /** Null if nothing was measured. */
  workMs: number | null;
  /** With things that were left held, and intervals that were never cleared. */
  orphans: number | null;
  /** Of the service that the verdict is about. */
  timeline: Timeline | null;
  /** Every request that this one has caused in the services that were seen, beginning with itself. */
  hops: { service: string; route: string; verdict: Verdict; timeline: Timeline | null }[];
}

/** Something that went on after the disconnect outside the checked request, and that the idle service does not do. */
export interface Lead {
  /** A kind of task, or `cpu`. */
  kind: string;
  /** For `cpu`, a program, `the main thread` or `other threads`. */
  target: string;
  site: string | null;
  ms: number;
  summary: string;
}

/** A copy of the checked request that stayed for its whole answer. */
export interface Control {
  /** When it was sent, in relation to the requests that were abandoned. */
  sent: 'beside' | 'after';
  verdict: Verdict;
  reason: string;
}

/** Of all the abandoned requests of one run. */
export interface Totals {
  workMs: number;
  /** An estimate. Null if a model has no price. */
  costUsd: number | null;
  /** Its cost includes calls whose providers bill them, or may, after an abort too. */
  isBilledAnyway: boolean;
}

export interface Rehearsal {
  setting: string;
  before: Totals;
  after: Totals;
  /** One sentence for each write that was lost, and each thing that was left held. */
  harms: string[];
}

export type Evidence = Pick<CheckResult, 'trials' | 'leads' | 'controls' | 'notJudged'> & { rehearsal?: Rehearsal };

export interface CheckResult {
  verdict: Verdict;
  /** 0 within budget, 1 over it, 2 if it could not judge. */
  exitCode: 0 | 1 | 2;
  reason: string;
  /** The most of any one request. Null if nothing was measured. */
  workMs: number | null;
  orphans: number | null;
  budget: { maxWorkMs: number; maxOrphans: number };
  trials: Trial[];
  /** What went on outside the checked requests, every time that the check disconnected. */
  leads: Lead[];
  controls: Control[];
  /** With one, the rest of the result is that of the run in stop mode. */
  rehearsal: Rehearsal | null;
  /** For a failed check, the variables with which stop mode would end its leaks, or some of them. */
  stopSetting: string | null;
  /** One line for each thing that the verdict does not cover. */
  notJudged: string[];
  /** The end of what the service printed, if the check started it and could not judge. */
  serviceOutput: string | null;
}

/** How long the agent may take to notice a disconnect. */
const NOTICE_MS = 3000;
/** Kept work can hold a record open for long. The handler gets this long to show work of its own. */
const KEPT_ONLY_MS = 10_000;

export const unjudged = (afterMs: number, reason: string): Trial => ({
  afterMs,
  verdict: 'unjudged',
  reason,
  workMs: null,
  orphans: null,
  timeline: null,
  hops: [],
});

/** An interval that is still set will tick, however long its period. */
export const isLeak = ({ role, kind }: TimelineTask): boolean =>
  role === 'orphan' || role === 'unreleased' || (role === 'waiting' && kind === 'interval');

function judgeTimeline(plan: Plan, afterMs: number, timeline: Timeline, elapsedMs: number): Trial | undefined {
  const { workMs, closed, tasks } = timeline;
  if (!closed && elapsedMs < Math.min(plan.waitMs, plan.maxTimeMs)) return undefined;
  const orphans = timeline.orphans + tasks.filter((task) => task.role !== 'orphan' && isLeak(task)).length;
  const figures = `${closed ? '' : 'at least '}${formatMs(workMs)} of work and ${plural(orphans, 'orphan')} after the disconnect${timeline.stopped > 0 ? `, with ${plural(timeline.stopped, 'task')} stopped by POSTCANCEL_STOP` : ''}`;
  const measured = { afterMs, workMs, orphans, timeline, hops: [] };
  if (workMs > plan.maxWorkMs || orphans > plan.maxOrphans)
    return { ...measured, verdict: 'fail', reason: `Over budget: ${figures}.` };

  const open = tasks.filter(({ outcome }) => outcome === 'running');
  const onlyKept = open.length > 0 && open.every(({ role }) => role === 'kept') && elapsedMs >= KEPT_ONLY_MS;
  const returned = timeline.handler !== 'pending';
  if ((closed || onlyKept) && returned) return { ...measured, verdict: 'pass', reason: `Within budget: ${figures}.` };
  if (!closed && elapsedMs < plan.maxTimeMs) return undefined;
  const what = open[0]
    ? `a task of kind ${open[0].kind} is still pending`
    : returned
      ? 'the response has not ended'
      : 'the handler has not returned';
  return {
    ...measured,
    verdict: 'unjudged',
    reason: `After ${formatMs(elapsedMs)}, ${what}, so more work may follow. Allow more time with --max-time.`,
  };
}

/** The verdict on one disconnect, `elapsedMs` after it. Undefined while it is too early to say. */
export function judge(plan: Plan, afterMs: number, state: Hop | undefined, elapsedMs: number): Trial | undefined {
  if (state?.state === 'cancelled') return judgeTimeline(plan, afterMs, state.timeline, elapsedMs);
  if (state?.state === 'dropped')
    return unjudged(afterMs, 'The agent was at its limit of lingering requests, and did not watch this one.');
  if (state?.state === 'completed')
    return unjudged(
      afterMs,
      'The response finished before the service saw the disconnect. Disconnect sooner, or look for a proxy that hides it.',
    );
  if (elapsedMs < NOTICE_MS) return undefined;
  return unjudged(
    afterMs,
    'The agent saw no disconnect. The route may be ignored, a proxy may hide the disconnect, or the agent may belong to another service.',
  );
}

export const stopSettingOf = (trials: Trial[]): StopSetting | undefined =>
  combineStopSettings(trials.flatMap(({ hops }) => hops).flatMap(({ timeline }) => timeline?.stop ?? []));

function otherFailure({ leads, controls, rehearsal }: Evidence): string | undefined {
  const hurt = controls.find(({ verdict }) => verdict === 'fail');
  if (rehearsal && (hurt || rehearsal.harms.length > 0)) return 'The stop setting does harm.';
  if (hurt) return 'The disconnects hurt a client that stayed.';
  return leads.length > 0
    ? 'Work outside the request goes on after the disconnect, which the idle service does not do.'
    : undefined;
}

/** A leak that was found fails the check even if other disconnects could not be judged. Nothing passes unless all do. */
export function conclude(plan: Plan, evidence: Evidence, problem?: string): CheckResult {
  const { trials, leads, controls, notJudged, rehearsal = null } = evidence;
  const measured = trials.filter((trial) => trial.workMs !== null).toSorted((a, b) => b.workMs! - a.workMs!);
  const telling =
    measured.find(({ verdict }) => verdict === 'fail') ??
    trials.find(({ verdict }) => verdict === 'unjudged') ??
    measured[0];
  const failure = telling?.verdict === 'fail' && !rehearsal ? undefined : otherFailure(evidence);
  const verdict = problem || !telling ? 'unjudged' : failure ? 'fail' : telling.verdict;
  const setting = verdict === 'fail' && !rehearsal && stopSettingOf(trials);
  return {
    verdict,
    exitCode: ({ pass: 0, fail: 1, unjudged: 2 } as const)[verdict],
    reason: problem ?? failure ?? telling?.reason ?? 'Nothing was measured.',
    workMs: measured[0]?.workMs ?? null,
    orphans: measured.length > 0 ? Math.max(...measured.map((trial) => trial.orphans!)) : null,
    budget: { maxWorkMs: plan.maxWorkMs, maxOrphans: plan.maxOrphans },
    trials,
    leads,
    controls,
    rehearsal,
    stopSetting: setting ? formatStopSetting(setting) : null,
    notJudged,
    serviceOutput: null,
  };
}
