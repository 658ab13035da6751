// Compares the writes of two runs by what they leave behind.
import type { LoggedCall } from '../base/check-protocol';
import { plural } from '../report/wording';
import { groupBy } from './excess';

/** The writes of one run, from the first request on, and how long after that they were looked for. */
export interface Writes {
  made: LoggedCall[];
  /** From before the first request. */
  earlier: LoggedCall[];
  spanMs: number;
}

const REMOVALS = new Set(['unlink', 'rm']);
const isRemoval = ({ kind, operation }: LoggedCall): boolean => kind === 'file' && REMOVALS.has(operation!);

const isWithin = (path: string, folder: string): boolean => path === folder || path.startsWith(`${folder}/`);

/** A write to a file that is then renamed or removed is `temporary`. The rename counts in its place. */
function replay(writes: LoggedCall[]): { lasting: LoggedCall[]; temporary: LoggedCall[] } {
  const files = new Map<string, LoggedCall[]>();
  const [others, temporary]: [LoggedCall[], LoggedCall[]] = [[], []];
  const take = (path: string): LoggedCall[] =>
    [...files].filter(([one]) => isWithin(one, path) && files.delete(one)).flatMap(([, calls]) => calls);
  const gone: string[] = [];
  for (const call of writes.toSorted((a, b) => a.startMs - b.startMs)) {
    const { file } = call;
    if (!file) others.push(call);
    else if (isRemoval(call)) {
      const removed = take(file.path);
      temporary.push(...removed);
      // Libraries remove a temporary file even after they have renamed it.
      if (removed.length === 0 && !gone.some((path) => isWithin(file.path, path))) others.push(call);
      gone.push(file.path);
    } else {
      if (file.from !== undefined) temporary.push(...take(file.from));
      if (file.from !== undefined) gone.push(file.from);
      files.set(file.path, [...(files.get(file.path) ?? []), call]);
    }
  }
  return { lasting: [...others, ...[...files.values()].flat()], temporary };
}

/** A file's name may hold an id, and by which function it was written does not matter. */
const shapeOf = (call: LoggedCall): string =>
  [
    call.kind,
    ...(call.kind === 'file' ? [isRemoval(call)] : [call.target, call.operation]),
    call.subject.length,
  ].join();

const segmentsIn = (call: LoggedCall): string[] => call.subject.map((hash, at) => `${shapeOf(call)} ${at} ${hash}`);

/** With a second run of the same service, a segment of a path that is not in both is an id. */
function keyBy(first: Writes, again: Writes | undefined): (call: LoggedCall) => string {
  const [inFirst, inSecond] = [first, again].map((run) => {
    const { lasting, temporary } = replay(run?.made ?? []);
    return new Set([...lasting, ...temporary].flatMap((call) => segmentsIn(call)));
  });
  const isFixed = (segment: string): boolean => !again || (inFirst!.has(segment) && inSecond!.has(segment));
  return (call) => [shapeOf(call), ...segmentsIn(call).filter((segment) => isFixed(segment))].join('\n');
}

const describe = ({ kind, operation, target, site }: LoggedCall): string =>
  `${[kind, operation, target].filter(Boolean).join(' ')}${site ? ` at ${site}` : ''}`;

/**
 * The request's own writes must all be made. Of any other, such as a log's or a worker loop's, one is enough.
 * `again` is a second run without the stop.
 */
export function harmsToWrites(unstopped: Writes, stopped: Writes, again?: Writes, tried = 'stop'): string[] {
  const keyOf = keyBy(unstopped, again);
  const [before, after] = [replay(unstopped.made), replay(stopped.made)];
  const [expected, made] = [groupBy(before.lasting, keyOf), groupBy(after.lasting, keyOf)];
  const routine = new Set(
    [unstopped, stopped].flatMap(({ earlier }) => replay(earlier).lasting.map((call) => keyOf(call))),
  );
  const lost = [...expected].flatMap(([key, group]) => {
    // How many pieces a file is written in is up to its stream.
    const whole = group.filter(({ isChecked, operation }) => isChecked && operation !== 'write').length;
    const isOwn = group.some(({ isChecked }) => isChecked);
    const count = made.get(key)?.length ?? 0;
    if ((!isOwn && routine.has(key)) || count >= Math.max(1, whole)) return [];
    const counts = `${plural(group.length, 'time')} without the ${tried}, and ${plural(count, 'time')} with it`;
    return [`A write is lost: ${describe(group.at(-1)!)} is made ${counts}.`];
  });
  const left = [...groupBy(before.temporary, keyOf).keys()]
    .filter((key) => made.has(key) && !expected.has(key))
    .map((key) => `A file is left behind: ${made.get(key)![0]!.target} is removed only without the ${tried}.`);
  return [...lost, ...left];
}

/** Whether the stopped run has a write that the other lacks, and that may be the same under another id. */
export function mayDifferByIds(unstopped: Writes, stopped: Writes): boolean {
  const keyOf = keyBy(unstopped, undefined);
  const { lasting, temporary } = replay(unstopped.made);
  const known = [...lasting, ...temporary];
  const [keys, shapes] = [new Set(known.map((call) => keyOf(call))), new Set(known.map((call) => shapeOf(call)))];
  return replay(stopped.made).lasting.some((call) => !keys.has(keyOf(call)) && shapes.has(shapeOf(call)));
}
