import { formatCount, formatMs, formatUsd, plural, WHY_SPARED } from '../../wording';
import type { Summary } from '../summary';
import { element } from './dom';

const MAX_UNOWNED_SHOWN = 10;

const percent = (part: number, whole: number): string =>
  whole > 0 ? `${((100 * part) / whole).toFixed(part === whole || part === 0 ? 0 : 1)}%` : '–';

const figure = (title: string, value: string, detail: string, tone = ''): HTMLElement =>
  element('div', 'card', element('h2', '', title), element('strong', tone, value), element('p', 'muted', detail));

function spend({ tokens, estimatedTokens, costUsd, unpricedCalls, unknownCalls, probesOff }: Summary): HTMLElement {
  const title = 'LLM tokens for nobody';
  if (probesOff.includes('llm')) return figure(title, '–', 'The llm probe is off');
  if (tokens === 0 && unknownCalls === 0) return figure(title, '–', 'None seen after a cancel');
  const details = [
    costUsd > 0 && `About ${formatUsd(costUsd)}`,
    estimatedTokens > 0 && `${percent(estimatedTokens, tokens)} estimated`,
    unpricedCalls > 0 && `${plural(unpricedCalls, 'call')} with no price`,
    unknownCalls > 0 && `${plural(unknownCalls, 'call')} unknown`,
  ];
  return figure(title, tokens > 0 ? formatCount(tokens) : '?', details.filter(Boolean).join(', '));
}

function unownedFigure({ unowned }: Summary): HTMLElement {
  const sum = (field: 'count' | 'ms'): number => unowned.reduce((total, calls) => total + calls[field], 0);
  const detail =
    unowned.length > 0 ? `${plural(sum('count'), 'call')}, not in the other figures` : 'None outside a request';
  return figure('Calls with no owner', unowned.length > 0 ? formatMs(sum('ms')) : '–', detail);
}

function stopFigures({ stopMode }: Summary): HTMLElement[] {
  if (!stopMode) return [];
  const groups = stopMode.groups.map(({ name, requests, workMs, costUsd }) =>
    figure(
      name === 'stopped' ? 'Each stopped request' : 'Each request left to run',
      formatMs(workMs / requests),
      `About ${formatUsd(costUsd / requests)} avoidable, over ${plural(requests, 'request')}`,
    ),
  );
  const spared = stopMode.spared.reduce((sum, { count }) => sum + count, 0);
  const nothingSpared = stopMode.stopped > 0 ? 'Every covered task was safe to stop' : 'There has been nothing to stop';
  return [
    figure('Stopped by the agent', formatCount(stopMode.stopped), 'Tasks aborted or refused'),
    figure(
      'Not safe to stop',
      formatCount(spared),
      spared > 0 ? 'Tasks left to run, for the reasons below' : nothingSpared,
    ),
    ...groups,
  ];
}

export function figures(summary: Summary): HTMLElement[] {
  const {
    requests,
    disconnected,
    workMs,
    closedRecords,
    cpuMs,
    keptMs,
    orphansNow,
    orphansSeen,
    stoppedTasks,
    stoppedWithin50Ms,
  } = summary;
  const besides = [
    cpuMs > 0 && `CPU at least ${formatMs(cpuMs)}`,
    keptMs > 0 && `${formatMs(keptMs)} kept apart`,
  ].filter(Boolean);
  const stopsFast = stoppedWithin50Ms >= 0.95 * stoppedTasks;
  return [
    figure(
      'Clients who left',
      percent(disconnected, requests),
      `${formatCount(disconnected)} of ${plural(requests, 'request')}`,
    ),
    figure(
      'Work after they left',
      closedRecords > 0 ? formatMs(workMs) : '–',
      closedRecords > 0
        ? [`${formatMs(workMs / closedRecords)} each`, ...besides].join(', ')
        : 'No cancelled request has closed yet',
    ),
    figure(
      'Orphans now',
      formatCount(orphansNow),
      `${formatCount(orphansSeen)} in all${summary.held > 0 ? `, and ${plural(summary.held, 'thing')} held` : ''}`,
      orphansNow > 0 ? 'bad' : '',
    ),
    figure(
      'Ended within 50 ms',
      percent(stoppedWithin50Ms, stoppedTasks),
      `Of ${plural(stoppedTasks, 'task')} running at a cancel`,
      stoppedTasks === 0 ? '' : stopsFast ? 'good' : 'bad',
    ),
    spend(summary),
    unownedFigure(summary),
    ...stopFigures(summary),
  ];
}

const row = (left: HTMLElement[], right: (HTMLElement | false)[]): HTMLElement =>
  element('li', '', element('div', '', ...left), element('div', '', ...right));

export const sparedRows = ({ stopMode }: Summary): HTMLElement[] =>
  (stopMode?.spared ?? []).map(({ reason, count }) =>
    row(
      [
        element('code', '', reason),
        element('p', '', WHY_SPARED[reason]),
        ...(reason === 'others-waiting' && stopMode!.waitingRoutes.length > 0
          ? [element('p', 'muted', `Idle requests were on ${stopMode!.waitingRoutes.join(', ')}.`)]
          : []),
      ],
      [element('strong', '', formatCount(count))],
    ),
  );

export const unownedRows = ({ unowned }: Summary): HTMLElement[] =>
  unowned
    .slice(0, MAX_UNOWNED_SHOWN)
    .map(({ kind, target, count, ms }) =>
      row(
        [element('code', '', `${kind} ${target}`)],
        [element('strong', '', formatMs(ms)), element('span', 'muted', plural(count, 'call'))],
      ),
    );

/** What the figures do not cover. */
export function caveats({ probesOff, agentErrors, dropped, stopMode }: Summary): string {
  return [
    stopMode?.switchedOff &&
      `Stopping is off at ${plural(stopMode.switchedOff, 'place')}, where it did harm: see the log.`,
    probesOff.length > 0 && `These probes are off, so their work is not seen: ${probesOff.join(', ')}.`,
    agentErrors > 0 && `The agent caught ${plural(agentErrors, 'fault')} of its own: see its log.`,
    dropped > 0 &&
      `The agent's limits left ${plural(dropped, 'item')} out of these figures: see post_cancel_dropped_total.`,
  ]
    .filter(Boolean)
    .join(' ');
}
