// One disconnect can reach several services. Each is judged, and the first that fails is the one that dropped the cancel.
import { UNWINDING_MS } from '../ledger/thresholds';
import type { Hop } from '../report/timelines/checks';
import { formatMs } from '../report/wording';
import type { Plan } from './options';
import { judge, type Trial, unjudged } from './verdict';

/** For a request further down whose caller has stopped, and which has seen no disconnect. */
function judgeUntold(
  plan: Plan,
  afterMs: number,
  hop: Hop,
  leftAt: number,
  elapsedMs: number,
): Trial | null | undefined {
  if (hop.state === 'open' && elapsedMs < Math.min(plan.waitMs, plan.maxTimeMs)) return undefined;
  const workMs = hop.state === 'completed' ? hop.endedAt - leftAt : elapsedMs;
  // An answer that is on its way may cross the disconnect.
  if (workMs <= plan.maxWorkMs + UNWINDING_MS) return null;
  const reason = `The disconnect never reached it, and it worked on for ${formatMs(workMs)}. Look for a proxy that hides it.`;
  return { ...unjudged(afterMs, reason), verdict: 'fail', workMs, orphans: 0 };
}

/** Undefined while it is too early to say. */
export function judgeHops(plan: Plan, afterMs: number, [first, ...later]: Hop[], elapsedMs: number): Trial | undefined {
  const entry = judge(plan, afterMs, first, elapsedMs);
  if (!entry || first?.state !== 'cancelled') return entry;
  const told = later.map((hop) => (hop.state === 'cancelled' ? judge(plan, afterMs, hop, elapsedMs) : null));
  if (told.includes(undefined)) return undefined;
  const isExplained = [entry, ...told].some(
    (trial) =>
      trial &&
      (trial.verdict !== 'pass' || trial.timeline!.tasks.some(({ role }) => role === 'kept') || trial.orphans! > 0),
  );
  const trials = later.map((hop, at) =>
    told[at] || isExplained ? told[at] : judgeUntold(plan, afterMs, hop, first.timeline.cancelledAt, elapsedMs),
  );
  if (trials.includes(undefined)) return undefined;
  const judged = [entry, ...trials];
  const hops = [first, ...later].map(({ service, route }, at) => ({
    service,
    route,
    verdict: judged[at]?.verdict ?? 'pass',
    timeline: judged[at]?.timeline ?? null,
  }));
  const worst = ['fail', 'unjudged', 'pass']
    .map((one) => judged.findIndex((trial) => trial?.verdict === one))
    .find((at) => at >= 0)!;
  const trial = judged[worst]!;
  const place = hops.length > 1 && trial.verdict !== 'pass' ? `In ${hops[worst]!.service}: ` : '';
  return { ...trial, reason: place + trial.reason, hops };
}

/** A pass says nothing of a service that was called and not seen. */
export function unseenServices(trials: Trial[]): string[] {
  const targets = trials
    .filter(({ verdict, hops }) => verdict === 'pass' && hops.length === 1)
    .flatMap(({ timeline }) => timeline!.tasks.filter(({ kind }) => kind === 'http').map(({ target }) => target));
  const names = [...new Set(targets)].slice(0, 3).join(', ');
  return names ? [`Other services: only one hop was seen. To judge ${names} too, start it from the same command.`] : [];
}
