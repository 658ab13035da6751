import type { Timeline, TimelineTask } from '../../timelines/timeline';
import { describeEnd, formatMs, plural } from '../../wording';
import { element } from './dom';

/** A long session would otherwise squeeze what came after the cancel into a corner. */
const MOST_BEFORE_FOR_EACH_AFTER = 2;

export function titleOf({ cancelledAt, method, orphans, workMs, closed, tasks }: Timeline): string {
  const goesOn = !closed || tasks.some(({ outcome }) => outcome === 'expired');
  const work = `${goesOn ? 'at least ' : ''}${formatMs(workMs)} of work`;
  return `${new Date(cancelledAt).toLocaleTimeString('en-GB')} ${method === 'NONE' ? '' : `${method}, `}${plural(orphans, 'orphan')}, ${work}`;
}

function labelOf({ kind, operation, target, llm, site, librarySite }: TimelineTask): HTMLElement {
  const line = site?.split(/[\\/]/).at(-1) ?? librarySite;
  return element(
    'span',
    '',
    element('span', 'kind', kind),
    [kind === 'llm' ? llm?.model : operation, target].filter(Boolean).join(' '),
    line && element('code', 'site', ` ${line}`),
  );
}

export function timelineRows(timeline: Timeline): HTMLElement[] {
  const to = Math.max(1, timeline.workMs, ...timeline.tasks.map((task) => task.endMs));
  const from = Math.min(-to / 8, Math.max(timeline.startMs, -to * MOST_BEFORE_FOR_EACH_AFTER));
  const place = (ms: number): number => (100 * (Math.max(ms, from) - from)) / (to - from);

  function placed(className: string, startMs: number, endMs?: number, text?: string): HTMLElement {
    const made = element('span', className, text);
    made.style.left = `${place(startMs)}%`;
    if (endMs !== undefined) made.style.width = `${place(endMs) - place(startMs)}%`;
    return made;
  }

  const row = (label: HTMLElement, marks: (HTMLElement | false)[], note: HTMLElement): HTMLElement =>
    element('div', 'row', label, element('div', 'track', ...marks), note);

  function taskRow(task: TimelineTask): HTMLElement {
    const before = task.startMs < 0 && placed('bar', task.startMs, 0);
    const after = placed(`bar ${task.role}`, Math.max(0, task.startMs), task.endMs);
    return row(
      labelOf(task),
      [before, after, placed('cancel', 0)],
      element('span', task.role === 'orphan' ? 'bad' : 'muted', describeEnd(task)),
    );
  }

  const moment = placed('moment', 0, undefined, timeline.reason === 'client-gone' ? 'Disconnect' : 'Cancelled');
  return [
    row(element('span', ''), [moment], element('span', '')),
    row(
      element('span', 'muted', 'Request'),
      [placed('bar client', timeline.startMs, 0), placed('cancel', 0)],
      element('span', 'muted', `open for ${formatMs(-timeline.startMs)}`),
    ),
    ...timeline.tasks.map((task) => taskRow(task)),
    ...(timeline.unlisted > 0
      ? [
          row(
            element('span', '', `${plural(timeline.unlisted, 'more orphan')}, not listed`),
            [placed('bar orphan', Math.max(0, timeline.tasks.at(-1)!.startMs), to), placed('cancel', 0)],
            element('span', 'bad', `until +${formatMs(to)}`),
          ),
        ]
      : []),
  ];
}
