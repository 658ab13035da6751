import { subscribe } from '../../books/ledger';
import { slot } from '../../context/slot';
import type { AftermathView, TaskView } from '../../ledger/views';
import { routeLabel, targets } from '../labels';
import { traceIdOf } from '../trace-ids';
import { adviceOn, causeOf } from './advice';
import { addSpend, spendOf, totalOf } from './spend';
import { type Figures, findings, type Place, siteOf } from './store';

const placeOf = slot<Place>();

function add(task: TaskView, figures: Figures): void {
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
const cpuAccount = slot<{ after: TaskView | undefined; unplacedMs: number }>();

function woke(task: TaskView): void {
  const aftermath = task.aftermath;
  const account = cpuAccount.get(aftermath);
  if (account) account.after = task.orphan;
  else if (task.mode !== 'ticking' && task.orphan) cpuAccount.set(aftermath, { after: task.orphan, unplacedMs: 0 });
}

function burned(aftermath: AftermathView, cpuMs: number): void {
  const account = cpuAccount.get(aftermath) ?? { after: undefined, unplacedMs: 0 };
  const orphan = account.after ?? aftermath.orphanTasks.findLast((task) => task.isOpen);
  account.unplacedMs += cpuMs;
  cpuAccount.set(aftermath, account);
  if (!orphan) return;
  add(orphan, { cpuMs: account.unplacedMs });
  account.unplacedMs = 0;
}

function closed(aftermath: AftermathView): void {
  const { orphanTasks } = aftermath;
  const traceId = traceIdOf.get(aftermath);
  const cpuMs = cpuAccount.get(aftermath)?.unplacedMs;
  if (cpuMs && orphanTasks.length > 0) add(orphanTasks.at(-1)!, { cpuMs });
  if (traceId) for (const task of orphanTasks) add(task, { traceId });
}

export function recordFindings(): void {
  subscribe('findings', {
    orphaned: (task) =>
      add(task, {
        causes: { [causeOf(task)]: task.isRepeat ? 0 : 1 },
        advice: { [causeOf(task)]: adviceOn(task) },
      }),
    wasted: (task, wastedMs) => add(task, { wastedMs }),
    unreleased: (task) =>
      add(task, {
        causes: { 'not-released': 1 },
        advice: { 'not-released': adviceOn(task) },
        wastedMs: task.endedAt! - task.countedUntil,
      }),
    spent(task, spend) {
      const orphan = task.orphan;
      if (!orphan) return;
      spendOf.set(orphan, addSpend(spendOf.get(orphan), totalOf(spend)));
      add(orphan, { spend: totalOf(spend) });
    },
    woke,
    burned,
    closed,
  });
}
