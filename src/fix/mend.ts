// One round: changes, in memory, every leaking line that can be changed.
import { dirname } from 'node:path';
import { codeAt, positionOf } from '../check/leaks';
import { Unjudged } from '../check/options';
import type { Cause } from '../report/findings/causes';
import type { TimelineTask } from '../report/timelines/timeline';
import { changeAt } from './change';
import { compilerAt } from './compiler';
import { findUp } from './compiler/settings';
import type { Source, Sources } from './sources';
import { applied, moved, offsetOf } from './text';

const NOT_BY_SIGNAL: Partial<Record<Cause, string>> = {
  write: 'It may change something, so only you can say whether it may be cut.',
  shared: 'Other requests need it.',
  'remote-job': 'It runs at its provider, where no signal reaches.',
  'never-cleared': 'An interval takes no signal.',
  'not-released': 'It needs a release, and not a signal.',
  listener: 'It needs to be removed, and takes no signal.',
  subscription: 'It needs to be ended, and takes no signal.',
  unseen: 'The agent cannot see which call it is.',
};

export interface Leak extends Pick<TimelineTask, 'kind' | 'target' | 'site' | 'librarySite' | 'advice'> {
  /** The text of its line, before the round. */
  code: string | undefined;
  /** Why it was not changed, if it was not. */
  reason?: string;
  /** It has the signal already. */
  isPassed?: boolean | undefined;
}

export function mend(tasks: TimelineTask[], sources: Sources, folder: string): Leak[] {
  const leaks: Leak[] = [];
  const open: { leak: Leak; source: Source; offset: number; library: string | null }[] = [];
  for (const { kind, target, site, librarySite, advice, cause, library } of tasks) {
    const leak: Leak = { kind, target, site, librarySite, advice, code: codeAt(site) };
    const position = positionOf(site);
    const source =
      NOT_BY_SIGNAL[cause!] ?? (position ? sources.open(position.file) : 'It has no line in your own code.');
    leaks.push(leak);
    if (typeof source === 'string') leak.reason = source;
    else open.push({ leak, source, library, offset: offsetOf(source.text, position!.line, position!.column) });
  }
  const changed = new Set<Source>();
  for (const { leak, source, library, offset } of open) {
    const { path, text } = source;
    const outcome = changeAt(compilerAt(dirname(path), folder), { path, source: text, offset, library });
    if ('edits' in outcome) {
      changed.add(source);
      source.text = applied(text, outcome.edits);
      for (const other of open) if (other.source === source) other.offset = moved(other.offset, outcome.edits);
    } else if (/TS2307.*postcancel/.test(outcome.reason) && !findUp(dirname(path), 'node_modules/postcancel'))
      throw new Unjudged(`The change imports postcancel, which ${path} cannot find. Install it as a dependency there.`);
    // Two leaks can be one call, which this round has just changed.
    else if (!(outcome.isPassed && changed.has(source) && !/\bcurrent(Signal|Controller)\(/.test(leak.code ?? '')))
      Object.assign(leak, outcome);
  }
  return leaks;
}
