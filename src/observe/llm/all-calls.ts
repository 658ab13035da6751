// The cost of every LLM call, wasted or not. Past the CPU budget, one call that is read stands for those that are not.
import { extras, PRICES } from '../../base/budget';
import { countDrop } from '../../base/diagnostics/drops';
import { now } from '../../base/time/now';
import type { Task } from '../../ledger/task';
import type { Spend } from '../../ledger/types';
import { after, soon } from '../../runtime/clock';
import { ledger } from '../../runtime/ledger';
import type { BilledCall } from './bills';

/** Pricing waits this long, so that it is never in a request's way. A group is read at least this often. */
const PRICE_EVERY_MS = 1000;
const PRICED_AT_A_TIME = 5;
const MAX_WAITING = 2000;
const MAX_GROUPS = 500;

/** Calls that are alike: of one route, to one target, and ended in the same way. */
interface Group {
  /** How many have not been read since the last that was. */
  unread: number;
  readAt: number;
  latest?: { task: Task; spend: Spend | undefined };
}

interface Reading {
  task: Task;
  call: Pick<BilledCall, 'isReady' | 'wholeSpend'>;
  group?: Group | undefined;
  standsFor: number;
}

const groups = new Map<string, Group>();
const waiting: Reading[] = [];
let isDue = false;

function price({ task, call, group, standsFor }: Reading): void {
  const spend = call.wholeSpend();
  if (group) group.latest = { task, spend };
  if (spend) ledger.emit('billed', task, { spend, isOwn: true, standsFor });
}

function settleGroups(): void {
  for (const [key, group] of groups) {
    const { latest, unread, readAt } = group;
    if (!latest) continue;
    if (latest.spend && unread > 0)
      ledger.emit('billed', latest.task, { spend: latest.spend, isOwn: false, standsFor: unread });
    group.unread = 0;
    if (now() - readAt > PRICE_EVERY_MS) groups.delete(key);
  }
}

function priceWaiting(): void {
  for (let priced = 0; priced < PRICED_AT_A_TIME && waiting[0]?.call.isReady; priced++) price(waiting.shift()!);
  if (waiting[0]?.call.isReady) return soon(priceWaiting);
  isDue = false;
  settleGroups();
  if (waiting.length > 0 || groups.size > 0) priceLater();
}

function priceLater(): void {
  if (!isDue) after(PRICE_EVERY_MS, priceWaiting);
  isDue = true;
}

/** For a call whose answer is read in any case. */
export function countCall(task: Task, call: Reading['call']): void {
  if (task.request.ignored) return;
  if (waiting.length >= MAX_WAITING) return countDrop('llm_calls');
  waiting.push({ task, call, standsFor: 0 });
  priceLater();
}

/** For any other call. True if its usage must now be read. Otherwise another call stands for it. */
export function sampleCall(task: Task, call: Reading['call'], likeness: string): boolean {
  if (task.request.ignored) return false;
  const wanted = `${task.request.currentRoute()}\n${task.target}\n${likeness}`;
  const key = groups.size < MAX_GROUPS || groups.has(wanted) ? wanted : '';
  const group = groups.get(key) ?? { unread: 0, readAt: -Infinity };
  const time = now();
  const isOverdue = time - group.readAt > PRICE_EVERY_MS;
  groups.set(key, group);
  priceLater();
  if (!isOverdue && (waiting.length >= MAX_WAITING || !extras.take('sample', time, PRICES.pricing))) {
    group.unread++;
    return false;
  }
  waiting.push({ task, call, group, standsFor: group.unread });
  [group.unread, group.readAt] = [0, time];
  return true;
}
