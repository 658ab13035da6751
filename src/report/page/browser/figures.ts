import { formatCount, formatMs, formatUsd, plural } from '../../wording';
import type { Summary } from '../summary';
import { element, keyed } from './dom';
import { moreRow } from './findings';

const MAX_UNOWNED_SHOWN = 10;

export const percent = (part: number, whole: number): string =>
  whole > 0 ? `${((100 * part) / whole).toFixed(part === whole || part === 0 ? 0 : 1)}%` : '–';

type Card = HTMLElement | false;

const figure = (title: string, value: string, detail: string, tone = ''): HTMLElement =>
  keyed(
    title,
    element('div', 'card', element('h2', '', title), element('strong', tone, value), element('p', 'muted', detail)),
  );

const listOf = (...parts: (string | false)[]): string => parts.filter(Boolean).join(', ');

function spend({ tokens, estimatedTokens, costUsd, allCostUsd, unpricedCalls, unknownCalls }: Summary): Card[] {
  const details = listOf(
    costUsd > 0 && `About ${formatUsd(costUsd)}`,
    estimatedTokens > 0 && `${percent(estimatedTokens, tokens)} estimated`,
    unpricedCalls > 0 && `${plural(unpricedCalls, 'call')} with no price`,
    unknownCalls > 0 && `${plural(unknownCalls, 'call')} unknown`,
  );
  return [
    tokens + unknownCalls > 0 && figure('Wasted tokens', tokens > 0 ? formatCount(tokens) : '?', details),
    allCostUsd > 0 &&
      allCostUsd * 1.001 >= costUsd &&
      figure('Share of spend', percent(costUsd, allCostUsd), `Of about ${formatUsd(allCostUsd)}`),
  ];
}

function stopFigures({ stopMode }: Summary): Card[] {
  if (!stopMode) return [];
  const { stopped, spared, savedUsd, groups } = stopMode;
  const details = listOf(
    savedUsd > 0 && `An estimated ${formatUsd(savedUsd)} saved`,
    spared > 0 && `${formatCount(spared)} left to run`,
  );
  return [
    stopped + spared > 0 && figure('Tasks stopped', formatCount(stopped), details || 'Aborted or refused'),
    ...groups.map(({ name, requests, workMs, costUsd }) =>
      figure(
        name === 'stopped' ? 'Each stopped request' : 'Each request left to run',
        formatMs(workMs / requests),
        `About ${formatUsd(costUsd / requests)} avoidable, over ${plural(requests, 'request')}`,
      ),
    ),
  ];
}

/** A card that has nothing to say is left out. */
export function figures(summary: Summary): Card[] {
  const { requests, disconnected, workMs, closedRecords, cpuMs, keptMs, orphansNow, orphansSeen, held } = summary;
  const { stoppedTasks, stoppedWithin50Ms, unowned } = summary;
  const sumOf = (field: 'count' | 'ms'): number => unowned.reduce((total, calls) => total + calls[field], 0);
  const ofWork = listOf(
    `${formatMs(workMs / closedRecords)} each`,
    cpuMs > 0 && `CPU at least ${formatMs(cpuMs)}`,
    keptMs > 0 && `${formatMs(keptMs)} kept apart`,
  );
  const ofOrphans = listOf(`${formatCount(orphansSeen)} in all`, held > 0 && `${plural(held, 'resource')} held`);
  const speed = stoppedWithin50Ms >= 0.95 * stoppedTasks ? 'good' : 'bad';
  return [
    requests > 0 &&
      figure(
        'Disconnect rate',
        percent(disconnected, requests),
        `${formatCount(disconnected)} of ${plural(requests, 'request')}`,
      ),
    closedRecords > 0 && figure('Post-cancel work', formatMs(workMs), ofWork),
    orphansSeen + held > 0 && figure('Orphans now', formatCount(orphansNow), ofOrphans, orphansNow > 0 ? 'bad' : ''),
    stoppedTasks > 0 &&
      figure(
        'Ended in 50 ms',
        percent(stoppedWithin50Ms, stoppedTasks),
        `Of ${plural(stoppedTasks, 'task')} running at a cancel`,
        speed,
      ),
    ...spend(summary),
    unowned.length > 0 &&
      figure(
        'Calls with no owner',
        formatMs(sumOf('ms')),
        `${plural(sumOf('count'), 'call')}, not in the other figures`,
      ),
    ...stopFigures(summary),
  ];
}

export const unownedRows = ({ unowned }: Summary): Card[] => [
  ...unowned.slice(0, MAX_UNOWNED_SHOWN).map(({ kind, target, count, ms }) => {
    const amounts = element(
      'div',
      '',
      element('strong', '', formatMs(ms)),
      element('span', 'muted', plural(count, 'call')),
    );
    return keyed(
      kind + target,
      element('li', '', element('div', '', element('code', '', `${kind} ${target}`)), amounts),
    );
  }),
  moreRow(unowned.length - MAX_UNOWNED_SHOWN, 'target'),
];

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
