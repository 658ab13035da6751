import { readFileSync } from 'node:fs';
import type { TimelineTask } from '../report/timelines/timeline';
import { isLeak, type Trial } from './verdict';

export interface Position {
  file: string;
  line: number;
  column: number;
}

export function positionOf(site: string | null): Position | undefined {
  const [, file, line, column] = /^(.+):(\d+):(\d+)$/.exec(site ?? '') ?? [];
  return file ? { file, line: Number(line), column: Number(column) } : undefined;
}

/** The text of a site's line, with its white space evened out. It names a leak when lines move. */
export function codeAt(site: string | null): string | undefined {
  const position = positionOf(site);
  try {
    const line = position && readFileSync(position.file, 'utf8').split('\n')[position.line - 1];
    return line?.replaceAll(/\s+/g, ' ').trim().slice(0, 160);
  } catch {
    return undefined;
  }
}

/** What the failed disconnects have left, in every service. */
export const leakingTasks = (trials: Trial[]): TimelineTask[] =>
  trials
    .flatMap(({ hops }) => hops)
    .flatMap(({ verdict, timeline }) => (verdict === 'fail' && timeline ? timeline.tasks : []))
    .filter((task) => isLeak(task));

/** One for each line and kind of call. A line that has once been seen to write is given as that. */
export function distinctLeaks(trials: Trial[]): TimelineTask[] {
  const leaks = new Map<string, TimelineTask>();
  for (const task of leakingTasks(trials)) {
    const key = [task.kind, task.site ?? task.librarySite ?? task.target].join();
    if (!leaks.has(key) || task.cause === 'write') leaks.set(key, task);
  }
  return [...leaks.values()];
}
