// The arithmetic of the experiment: what a service does after a disconnect, beyond what it does when idle.
import type { LoggedCall } from '../base/check-protocol';
import { formatMs, plural } from '../report/wording';
import { type CpuReading, OTHER_THREADS } from './cpu-meter';
import type { Lead } from './verdict';

/** A call that the idle service makes too must take this many times its idle time, and this much more. */
const CALL_FACTOR = 3;
const CALL_MARGIN_MS = 100;
/** Fewer quick calls than this can be a log line being shipped, or the cancel being recorded. */
const SERIES = 3;
const CPU_FACTOR = 1.5;
/** Above a collection, the agent's own work, and the process table's coarse clock. V8 compiles in other threads. */
const CPU_MARGIN_MS = 60;
const THREADS_MARGIN_MS = 100;

export interface Suspect extends Lead {
  key: string;
  /** It had not ended when the watch did. */
  goesOn: boolean;
}

export interface Span {
  fromMs: number;
  toMs: number;
}

export const keyOf = ({ kind, target, operation, subject }: LoggedCall): string =>
  [kind, target, operation, ...subject].join('\n');

export function groupBy<Item>(items: Item[], key: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) (groups.get(key(item)) ?? groups.set(key(item), []).get(key(item))!).push(item);
  return groups;
}

export const overlaps = ({ startMs, endMs }: LoggedCall, { fromMs, toMs }: Span): boolean =>
  startMs < toMs && (endMs ?? Infinity) > fromMs;

const timeIn = (calls: LoggedCall[], { fromMs, toMs }: Span): number =>
  calls.reduce(
    (sum, { startMs, endMs }) => sum + Math.max(0, Math.min(endMs ?? toMs, toMs) - Math.max(startMs, fromMs)),
    0,
  );

const longest = (calls: LoggedCall[], span: Span): number =>
  calls.reduce((most, call) => Math.max(most, timeIn([call], span)), 0);

const EVER: Span = { fromMs: -Infinity, toMs: Infinity };

const lengthOf = ({ fromMs, toMs }: Span): number => toMs - fromMs;

/** `watched` begins with the disconnect. The checked requests' own calls are left to their timelines. */
export function excessCalls(calls: LoggedCall[], idle: Span, watched: Span, budgetMs: number): Suspect[] {
  const candidates = calls.filter(({ kind, isChecked, isKept }) => kind !== 'file' && !isChecked && !isKept);
  const scale = lengthOf(watched) / lengthOf(idle);
  return [...groupBy(candidates, (call) => `${keyOf(call)}\n${call.site}`)].flatMap(([key, group]) => {
    const usual = group.filter((call) => overlaps(call, idle));
    const late = group.filter(
      (call) => call.startMs >= idle.toMs && overlaps(call, { ...watched, fromMs: watched.fromMs + budgetMs }),
    );
    const ms = timeIn(late, watched);
    const exceeds = (lateMs: number, usualMs: number): boolean =>
      lateMs > budgetMs + (usual.length > 0 ? CALL_FACTOR * usualMs + CALL_MARGIN_MS : 0);
    // One long call stands out among a poller's short ones, although their sum would hide it.
    const isLong = exceeds(ms, scale * timeIn(usual, idle)) || exceeds(longest(late, watched), longest(usual, EVER));
    const begunLate = late.filter(({ startMs }) => startMs > watched.fromMs + budgetMs).length;
    if (!isLong && begunLate < SERIES + CALL_FACTOR * scale * usual.length) return [];
    const { kind, target, site } = late[0]!;
    const goesOn = late.some(({ endMs }) => endMs === null || endMs > watched.toMs - 300);
    const summary = `${plural(late.length, 'call')} of kind ${kind} to ${target} ran for ${goesOn ? 'at least ' : ''}${formatMs(ms)} after the disconnect.`;
    return [{ key, kind, target, site, ms: Math.round(ms), summary, goesOn }];
  });
}

/** The share of one core that `name` used between two readings. */
export const loadOf = (name: string, [from, to]: [CpuReading, CpuReading]): number =>
  ((to.used.get(name) ?? 0) - (from.used.get(name) ?? 0)) / (to.atMs - from.atMs);

/** `readings` begin once the budget has passed, and are a tenth of a second apart. */
export function excessCpu(idle: [CpuReading, CpuReading], readings: CpuReading[]): Suspect[] {
  const [first, last] = [readings[0]!, readings.at(-1)!];
  return [...last.used.keys()].flatMap((name) => {
    const [usual, load] = [loadOf(name, idle), loadOf(name, [first, last])];
    const spanMs = last.atMs - first.atMs;
    if (!((load - CPU_FACTOR * usual) * spanMs > (name === OTHER_THREADS ? THREADS_MARGIN_MS : CPU_MARGIN_MS)))
      return [];
    const goesOn = loadOf(name, [readings.at(-4) ?? first, last]) > CPU_FACTOR * usual + 0.1;
    const ms = Math.round((load - usual) * spanMs);
    const summary = `CPU in ${name}: ${goesOn ? 'at least' : 'about'} ${formatMs(ms)} more after the disconnect than when idle.`;
    return [{ key: name, kind: 'cpu', target: name, site: null, ms, summary, goesOn }];
  });
}
