import { guard } from '../../base/diagnostics/faults';
import { printable } from '../../base/text/printable';
import { now } from '../../base/time/now';
import { slot } from '../../ledger/slots';
import type { Downstream, Sharing, Spend } from '../../ledger/types';
import type { CancellationView, TaskView } from '../../ledger/views';
import { onceLocated, subscribeOnceLocated } from '../../observe/sites/waiting';
import { followsWrite } from '../../stop/facts';
import { subscribe } from '../../runtime/ledger';
import type { SpareReason } from '../../stop/policy';
import { procedures, routeLabel, targets } from '../labels';
import { traceIdOf } from '../trace-ids';
import { type Advice, adviceOn } from './advice';
import { type Cause, causeOf, heldCauseOf } from './causes';
import { hasReport } from './downstream';
import { addSpend, spendOf, type SpendTotal, totalOf } from './spend';
import { type StopAdvice, stopAdviceOn, writesAfter } from './stop-advice';
import { backgroundFindings, type Figures, findings, librarySiteOf, type Place, siteOf } from './store';

/** What one orphan has put into its finding. */
interface Entry {
  place: Place;
  cause: Cause;
  operation: string | undefined;
  isReported: boolean;
  count: number;
  ms: number;
  stop?: StopAdvice | undefined;
}

const entryOf = slot<Entry>();

export function placeOf(task: TaskView, held = false): Place {
  const { request, kind } = task;
  const hasOperation = !held && kind !== 'timer' && kind !== 'interval';
  const place = {
    route: routeLabel(request),
    procedure: request.procedure === undefined ? null : procedures.of(request.procedure),
    kind,
    target: targets.of(task.target),
    operation: (hasOperation && task.operation && printable(task.operation, 20)) || null,
    site: siteOf(task),
    librarySite: librarySiteOf(task),
    held,
    late: task.beganAfterCancel,
  };
  return { key: Object.values(place).join('\n'), ...place, awaitedAt: task.origin?.awaitedAt };
}

function charge(entry: Entry, count: number, ms: number, advice?: Advice): void {
  entry.count += count;
  entry.ms += ms;
  findings.add(entry.place, { causes: { [entry.cause]: { count, ms, advice } } });
}

function entryFor(orphan: TaskView): Entry {
  const task = orphan.continues?.isOrphan ? orphan.continues : orphan;
  const known = entryOf.get(task);
  const [{ operation }, isReported] = [task, hasReport(task.downstream)];
  if (known && known.operation === operation && known.isReported === isReported) return known;
  const cause = causeOf(task);
  const entry = {
    place: findings.known(placeOf(task)),
    cause,
    operation,
    isReported,
    count: 0,
    ms: 0,
    stop: known?.stop,
  };
  entryOf.set(task, entry);
  // A wait for the pool has become its query, which may be a write, or a report has said whether a call is one.
  charge(entry, known?.count ?? 0, known?.ms ?? 0, adviceOn(task, cause));
  if (known) charge(known, -known.count, -known.ms);
  return entry;
}

const add = (task: TaskView, figures: Figures): void => findings.add(entryFor(task).place, figures);

function orphaned(task: TaskView): void {
  const entry = entryFor(task);
  charge(entry, task.isRepeat ? 0 : 1, 0);
  if ((entry.stop = stopAdviceOn(task))) findings.add(entry.place, { stop: entry.stop });
  if (task.mode === 'ticking' && !task.isRepeat) add(task, { shared: { how: 'no', advice: undefined } });
}

function held(task: TaskView, isFirst: boolean): void {
  const cause = heldCauseOf(task);
  // A session that talked and then fell silent is one finding.
  if (!isFirst || (task.isOrphan && entryFor(task).cause === cause)) return;
  const causes = { [cause]: { count: 1, ms: 0, advice: adviceOn(task, cause) } };
  findings.add(placeOf(task, true), { causes, shared: { how: 'no', advice: undefined }, stop: stopAdviceOn(task) });
}

function foundShared(task: TaskView, how: Sharing): void {
  const shared = { how, advice: adviceOn(task, 'shared') };
  if (task.isOrphan) add(task, { shared });
  else if (task.cancellation.unreleased?.includes(task)) findings.add(placeOf(task, true), { shared });
}

/** On a call: what its finding has of its spend. */
const spendInFinding = slot<SpendTotal>();

function addSpendSoFar(task: TaskView, spend: Spend): void {
  if (!task.orphan) return;
  add(task.orphan, { spend: addSpend(totalOf(spend), spendInFinding.get(task), -1) });
  spendInFinding.set(task, totalOf(spend));
}

function followed(task: TaskView, { spends, ...reports }: Downstream): void {
  const { orphan } = task;
  if (!orphan) return;
  const spend = spends.reduce<SpendTotal | undefined>((sum, one) => addSpend(sum, totalOf(one)), undefined);
  spendOf.set(orphan, addSpend(spendOf.get(orphan), spend));
  add(orphan, { spend, reports });
}

const backgroundPlace = slot<Place>();

function addBackground(task: TaskView, count: number, ms: number, spend?: SpendTotal): void {
  if (!backgroundPlace.get(task)) backgroundPlace.set(task, backgroundFindings.known(placeOf(task)));
  const advice = count > 0 ? adviceOn(task, 'background') : undefined;
  backgroundFindings.add(backgroundPlace.get(task)!, { causes: { background: { count, ms, advice } }, spend });
}

/** CPU is shown with the orphan whose end led to it. What followed no orphan waits for the one that it gives rise to. */
const cpuAccount = new WeakMap<CancellationView, { after: TaskView | undefined; unplacedMs: number }>();

function woke(task: TaskView): void {
  const cancellation = task.cancellation;
  const account = cpuAccount.get(cancellation);
  if (account) account.after = task.orphan;
  else if (task.mode !== 'ticking' && task.orphan) cpuAccount.set(cancellation, { after: task.orphan, unplacedMs: 0 });
}

function burned(cancellation: CancellationView, cpuMs: number): void {
  const account = cpuAccount.get(cancellation) ?? { after: undefined, unplacedMs: 0 };
  const orphan = account.after ?? cancellation.orphanTasks.findLast((task) => task.isOpen);
  account.unplacedMs += cpuMs;
  cpuAccount.set(cancellation, account);
  if (!orphan) return;
  add(orphan, { cpuMs: account.unplacedMs });
  account.unplacedMs = 0;
}

function wroteFile({ orphanTasks }: CancellationView, operation: string, at: number): void {
  for (const task of orphanTasks) {
    const stop = entryOf.get(task)?.stop;
    if (stop && task.endedAt! <= at) add(task, { stop: { ...stop, thenWrites: [`${operation} on a file`] } });
  }
}

function closed(cancellation: CancellationView): void {
  const { orphanTasks } = cancellation;
  const traceId = traceIdOf.get(cancellation);
  const cpuMs = cpuAccount.get(cancellation)?.unplacedMs;
  if (cpuMs && orphanTasks.length > 0) add(orphanTasks.at(-1)!, { cpuMs });
  for (const task of orphanTasks) {
    const stop = entryOf.get(task)?.stop;
    const thenWrites = stop && followsWrite(task) ? writesAfter(task) : [];
    if (thenWrites.length > 0) add(task, { stop: { ...stop!, thenWrites } });
  }
  if (traceId) for (const task of orphanTasks) add(task, { traceId });
}

const addSpared = guard(
  'findings',
  (task: TaskView, spared: SpareReason) => task.orphan && add(task.orphan, { spared }),
);

export const noteSpared = (task: TaskView, reason: SpareReason): void => onceLocated(() => addSpared(task, reason));

export function recordFindings(): void {
  const noteFileWrite = guard('findings', wroteFile);
  subscribe('findings', {
    wroteFile(cancellation, operation) {
      const at = now();
      if (cancellation.orphanCount > 0) onceLocated(() => noteFileWrite(cancellation, operation, at));
    },
  });
  subscribeOnceLocated('findings', {
    orphaned,
    held,
    foundShared,
    wasted: (task, ms) => charge(entryFor(task), 0, ms),
    backgroundBegan: (task) => addBackground(task, 1, 0),
    background: (task, ms) => addBackground(task, 0, ms),
    backgroundSpent: (task, spend) => addBackground(task.orphan!, 0, 0, totalOf(spend)),
    spending: addSpendSoFar,
    followed,
    spent(task, spend) {
      if (task.orphan) spendOf.set(task.orphan, addSpend(spendOf.get(task.orphan), totalOf(spend)));
      addSpendSoFar(task, spend);
    },
    childBurned: (task, cpuMs) => add(task, { cpuMs }),
    woke,
    burned,
    closed,
  });
}
