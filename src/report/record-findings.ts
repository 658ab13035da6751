import { subscribe } from '../core/books';
import { slot } from '../core/slot';
import type { Aftermath } from '../ledger/aftermath';
import { orphanOf } from '../ledger/orphans';
import type { Task } from '../ledger/task';
import { adviceOn, causeOf } from './advice';
import { type Figures, findings, type Place, siteOf } from './findings';
import { routeLabel, targets } from './labels';
import { addSpend, spendOf, totalOf } from './spend';

const placeOf = slot<Place>();

function add(task: Task, figures: Figures): void {
  let place = placeOf.get(task);
  if (!place) {
    const [route, target, site] = [routeLabel(task.request), targets.of(task.target), siteOf(task)];
    // A held connection is a finding of its own, even on the line of a slow query.
    const key = [route, task.kind, target, site, task.mode === 'held'].join('\n');
    placeOf.set(task, (place = findings.shared({ key, route, kind: task.kind, target, site })));
  }
  findings.add(place, figures);
}

/** CPU is shown with the orphan whose end led to it. What followed no orphan waits for the one that it gives rise to. */
const cpuAccount = slot<{ after: Task | undefined; unplacedMs: number }>();

function woke(task: Task): void {
  const aftermath = task.request.aftermath!;
  const account = cpuAccount.get(aftermath);
  if (account) account.after = orphanOf(task);
  else if (task.mode !== 'ticking' && orphanOf(task))
    cpuAccount.set(aftermath, { after: orphanOf(task), unplacedMs: 0 });
}

function burned(aftermath: Aftermath, cpuMs: number): void {
  const account = cpuAccount.get(aftermath) ?? { after: undefined, unplacedMs: 0 };
  const orphan = account.after ?? aftermath.orphans.listed.findLast((task) => task.isOpen);
  account.unplacedMs += cpuMs;
  cpuAccount.set(aftermath, account);
  if (!orphan) return;
  add(orphan, { cpuMs: account.unplacedMs });
  account.unplacedMs = 0;
}

function closed(aftermath: Aftermath): void {
  const { orphans, traceId } = aftermath;
  const cpuMs = cpuAccount.get(aftermath)?.unplacedMs;
  if (cpuMs && orphans.listed.length > 0) add(orphans.listed.at(-1)!, { cpuMs });
  if (traceId) for (const task of orphans.listed) add(task, { traceId });
}

export function recordFindings(): void {
  subscribe('findings', {
    orphaned: (task) =>
      add(task, {
        causes: { [causeOf(task)]: task.account!.repeat ? 0 : 1 },
        advice: { [causeOf(task)]: adviceOn(task) },
      }),
    wasted: (task, wastedMs) => add(task, { wastedMs }),
    unreleased: (task) =>
      add(task, {
        causes: { 'not-released': 1 },
        advice: { 'not-released': adviceOn(task) },
        wastedMs: task.endedAt! - task.account!.accruedUntil,
      }),
    spent(task, spend) {
      const orphan = orphanOf(task);
      if (!orphan) return;
      spendOf.set(orphan, addSpend(spendOf.get(orphan), totalOf(spend)));
      add(orphan, { spend: totalOf(spend) });
    },
    woke,
    burned,
    closed,
  });
}
