// Tokens and dollars. A long call is booked in parts as it runs, and its last part makes the total exact.
import { slot } from '../../ledger/slots';
import type { Downstream, Spend, WholeBill } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { ledger, subscribe } from '../../runtime/ledger';
import { models, routeLabel, routes } from '../labels';
import * as metrics from './catalogue';

/** The route label of a call that is made outside every request. */
const NO_ROUTE = 'none';

type Amount = 'input' | 'output' | 'cost' | 'avoidable' | 'all';

/** On a task: how much of each amount is in the counters. */
const bookedOf = slot<Partial<Record<Amount, number>>>();

/** How far the task's amount has passed what is booked. A counter cannot give anything back. */
function riseTo(task: TaskView, amount: Amount, total: number): number {
  const booked = bookedOf.get(task) ?? {};
  const rise = Math.max(0, total - (booked[amount] ?? 0));
  booked[amount] = (booked[amount] ?? 0) + rise;
  bookedOf.set(task, booked);
  return rise;
}

function labelsOf({ request }: TaskView, { provider, model }: Spend): string[] {
  const route =
    request === ledger.unownedRequest
      ? NO_ROUTE
      : request.state === 'cancelled'
        ? routeLabel(request)
        : routes.of(request.currentRoute(), request.routeSource, false);
  return [route, provider, models.of(model)];
}

function spending(task: TaskView, spend: Spend): void {
  const labels = labelsOf(task, spend);
  for (const direction of ['input', 'output'] as const) {
    const count = spend[direction];
    const rise = count === 'unknown' ? 0 : riseTo(task, direction, count.tokens);
    if (count !== 'unknown' && rise > 0) metrics.tokens.add([...labels, direction, count.accuracy], rise);
  }
  const { costUsd, avoidable } = spend;
  if (!costUsd) return;
  metrics.cost.add(labels, riseTo(task, 'cost', costUsd));
  metrics.avoidableCost.add(labels, avoidable === 'yes' ? riseTo(task, 'avoidable', costUsd) : 0);
  // So the waste is never more than the whole, even of a call that never ends.
  metrics.allCost.add(labels, riseTo(task, 'all', costUsd));
}

const lacksUsage = ({ input, output }: Spend): boolean => input === 'unknown' || output === 'unknown';

function countIfUnmetered(task: TaskView, spend: Spend): void {
  const reason = lacksUsage(spend) ? 'unknown_usage' : spend.costUsd === undefined ? 'no_price' : undefined;
  if (reason) metrics.unmetered.add([...labelsOf(task, spend), reason]);
}

function spent(task: TaskView, spend: Spend): void {
  spending(task, spend);
  countIfUnmetered(task, spend);
}

/** The services that made these calls have them in their own cost of all calls. */
function followed(task: TaskView, { spends }: Downstream): void {
  for (const spend of spends) {
    const [labels, { costUsd, avoidable }] = [labelsOf(task, spend), spend];
    for (const direction of ['input', 'output'] as const) {
      const count = spend[direction];
      if (count !== 'unknown' && count.tokens > 0)
        metrics.tokens.add([...labels, direction, count.accuracy], count.tokens);
    }
    if (costUsd) metrics.cost.add(labels, costUsd);
    if (costUsd) metrics.avoidableCost.add(labels, avoidable === 'yes' ? costUsd : 0);
    countIfUnmetered(task, spend);
  }
}

function accuracyOf(spend: Spend): string {
  if (lacksUsage(spend) || spend.costUsd === undefined) return 'unmetered';
  return [spend.input, spend.output].some((count) => count !== 'unknown' && count.accuracy === 'estimated')
    ? 'estimated'
    : 'reported';
}

function billed(task: TaskView, { spend, isOwn, standsFor }: WholeBill): void {
  const [labels, accuracy, { costUsd }] = [labelsOf(task, spend), accuracyOf(spend), spend];
  if (isOwn) metrics.allCalls.add([...labels, accuracy]);
  if (standsFor > 0) metrics.allCalls.add([...labels, accuracy === 'unmetered' ? accuracy : 'sampled'], standsFor);
  if (costUsd) metrics.allCost.add(labels, (isOwn ? riseTo(task, 'all', costUsd) : 0) + standsFor * costUsd);
}

export function recordSpend(): void {
  subscribe('metrics', { spending, spent, followed, billed });
}
