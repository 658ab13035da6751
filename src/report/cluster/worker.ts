import { guard } from '../../base/diagnostics/faults';
import { sendToParent } from '../../base/natives';
import { after } from '../../runtime/clock';
import { backgroundFindings, findings } from '../findings/store';
import { routes } from '../labels';
import { families, startTime } from '../metrics/catalogue';
import { isOfFindings } from '../metrics/findings';
import type { Family, Series } from '../metrics/family';
import { refreshOwnMetrics } from '../metrics/record';
import { checkState } from '../timelines/checks';
import { recent, rememberOpen } from '../timelines/recent';
import { type Change, isOurs, type Peer, send, type Update } from './messages';

/** A worker that is killed outright loses at most this much of its counts. */
const PUSH_EVERY_MS = 250;
const WELCOME_WITHIN_MS = 1000;

const primary: Peer = {
  get connected() {
    return process.connected;
  },
  send: sendToParent,
};
const sent = new WeakMap<Series, number[]>();
let sending = 0;

function changesIn(family: Family): Change[] {
  const changes: Change[] = [];
  for (const series of family.series.values()) {
    const before = sent.get(series);
    if (before?.every((value, index) => value === series.values[index])) continue;
    const base = family.type === 'gauge' ? undefined : before;
    changes.push({ labels: series.labels, values: series.values.map((value, index) => value - (base?.[index] ?? 0)) });
    sent.set(series, [...series.values]);
  }
  return changes;
}

const push = guard('cluster', (id?: number, checkIds: string[] = []) => {
  refreshOwnMetrics();
  const checks = Object.fromEntries(
    checkIds.map((checkId) => [checkId, checkState(checkId)]).filter(([, state]) => state),
  );
  const changed = families
    .filter((family) => family !== startTime && !isOfFindings(family))
    .map((family) => [family.name, changesIn(family)] as const);
  const metrics = Object.fromEntries(changed.filter(([, changes]) => changes.length > 0));
  if (id === undefined && Object.keys(metrics).length === 0) return;
  if (id !== undefined) rememberOpen();
  const labels = new Set(Object.values(metrics).flatMap((changes) => changes.map((series) => series.labels[0] ?? '')));
  const templates = [...labels].filter((label) => routes.templates.known(label));
  const update: Update = {
    metrics,
    templates,
    findings: findings.drain(),
    background: backgroundFindings.drain(),
    recent: [...recent],
    checks,
  };
  recent.clear();
  sending++;
  send(primary, { type: 'update', id, update }, () => sending--);
});

function pushRegularly(): void {
  // While the primary is not reading, counts add up here and not in a queue.
  if (sending === 0) push();
  if (process.connected) after(PUSH_EVERY_MS, pushRegularly);
}

/** Reports to the cluster's primary. If that runs no agent, `standAlone` is called, and gives the way to undo it. */
export function joinPrimary(address: string, standAlone: () => () => void): void {
  let undo: (() => void) | undefined;
  let joined = false;
  const waiting = after(WELCOME_WITHIN_MS, () => (undo = standAlone()));

  process.prependListener(
    'internalMessage' as 'message',
    guard('cluster', (message: unknown) => {
      if (joined && (message as { act?: unknown } | null)?.act === 'disconnect') push();
      if (!isOurs(message)) return;
      if (message.type === 'ask') return push(message.id, message.checkIds);
      joined = true;
      waiting.cancel();
      undo?.();
      process.once('exit', () => push());
      pushRegularly();
    }),
  );
  send(primary, { type: 'hello', address });
}
