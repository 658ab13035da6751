// The table of routes. The one that is open has its lines, its stop setting and its timelines below it.
import type { Timeline } from '../../timelines/timeline';
import { formatCount, formatMs, formatUsd, plural, WHY_SPARED } from '../../wording';
import type { RouteSummary } from '../routes';
import type { Summary } from '../summary';
import { copyable } from './copy';
import { element, keyed, withAttributes } from './dom';
import { percent } from './figures';
import { findingRow, moreRow } from './findings';
import { timelineRows, titleOf } from './timeline';

const TONES = { leaking: 'bad', clean: 'good', stopped: 'kept' };
const COLUMNS: [title: string, (route: RouteSummary) => string][] = [
  ['Disconnects', ({ disconnects, requests }) => `${formatCount(disconnects)} of ${formatCount(requests)}`],
  ['Task time', ({ taskSeconds }) => formatMs(taskSeconds * 1000)],
  ['Work for each', ({ workMs, closedRecords }) => (closedRecords > 0 ? formatMs(workMs / closedRecords) : '–')],
  ['Tokens', ({ tokens, unmeteredCalls }) => (tokens > 0 ? formatCount(tokens) : unmeteredCalls > 0 ? 'unknown' : '–')],
  [
    'Cost, estimated',
    ({ costUsd, unmeteredCalls }) => (costUsd > 0 ? formatUsd(costUsd) : unmeteredCalls > 0 ? 'unknown' : '–'),
  ],
  // Waste that another service has reported is a part of that one's spend.
  ['Share of spend', ({ costUsd, allCostUsd }) => (costUsd > allCostUsd * 1.001 ? '–' : percent(costUsd, allCostUsd))],
];

/** The worst route that there is at first, until the reader opens another. */
let opened: string | undefined;
/** The reader's pick stays on screen, however many requests follow it. */
const picked = new Map<string, { timeline: Timeline; startedAt: number }>();

export const open = (route: string): void => void (opened = route);

export function pick({ routes, startedAt }: Summary, route: string, id: string): void {
  const timeline = routes.find((one) => one.route === route)?.timelines.find((one) => one.id === id);
  if (timeline) picked.set(route, { timeline, startedAt });
  else if (id === '') picked.delete(route);
}

function timelineCard({ route, timelines }: RouteSummary, startedAt: number): HTMLElement | false {
  const chosen = picked.get(route);
  if (chosen) chosen.timeline = timelines.find(({ id }) => id === chosen.timeline.id) ?? chosen.timeline;
  const listed = chosen && !timelines.includes(chosen.timeline) ? [...timelines, chosen.timeline] : timelines;
  const shown = chosen?.timeline ?? timelines[0];
  if (!shown) return false;
  const title = (one: Timeline): string =>
    titleOf(one) + (one === chosen?.timeline && chosen.startedAt !== startedAt ? ', from before a restart' : '');
  const option = (value: string, text: string): HTMLElement =>
    keyed(
      value,
      withAttributes(element('option', '', text), {
        value,
        ...(value === (chosen?.timeline.id ?? '') && { selected: '' }),
      }),
    );
  const choice = element('select', '', option('', 'The latest'), ...listed.map((one) => option(one.id, title(one))));
  withAttributes(choice, { 'data-route': route, 'aria-label': `Abandoned requests of ${route}` });
  const heading = element('div', 'heading', element('h3', '', `An abandoned request: ${title(shown)}`), choice);
  return keyed('timeline', element('div', 'timeline', heading, ...timelineRows(shown)));
}

function stopCard(
  { stopSetting, stopped, savedUsd, spared }: RouteSummary,
  { stopMode }: Summary,
): HTMLElement | false {
  if (!stopSetting && stopped + spared.length === 0) return false;
  const saving =
    savedUsd > 0 ? `, which saved an estimated ${formatUsd(savedUsd)}, going by this route's whole calls` : '';
  const idle = (reason: string): string =>
    reason === 'others-waiting' && stopMode?.waitingRoutes.length
      ? ` Idle requests were on ${stopMode.waitingRoutes.join(', ')}.`
      : '';
  return keyed(
    'stop',
    element(
      'div',
      'stop',
      stopped > 0 && keyed('stopped', element('p', '', `Stop mode has ended ${plural(stopped, 'task')}${saving}.`)),
      ...spared.map(({ reason, count }) =>
        keyed(
          reason,
          element(
            'p',
            'muted',
            `It let ${plural(count, 'task')} run (${reason}). ${WHY_SPARED[reason]}${idle(reason)}`,
          ),
        ),
      ),
      stopSetting &&
        element(
          'p',
          '',
          'If the code cannot be edited, this setting stops the route. Rehearse it first, with ',
          element('code', '', 'postcancel check --try-stop'),
          '.',
        ),
      stopSetting && copyable('stop setting', stopSetting),
    ),
  );
}

export function routeDetails(summary: Summary): HTMLElement[] {
  const route = summary.routes.find((one) => one.route === opened) ?? summary.routes[0];
  if (!route) return [];
  const { findings, moreFindings, state } = route;
  const details = element(
    'div',
    '',
    element('div', 'heading', element('h2', '', route.route)),
    state === 'clean' &&
      findings.length === 0 &&
      keyed('clean', element('p', 'muted', 'No work has outlived a disconnect on this route.')),
    findings.length > 0 && element('ol', 'findings', ...findings.map((finding) => findingRow(finding))),
    moreRow(moreFindings, 'line'),
    stopCard(route, summary),
    timelineCard(route, summary.startedAt),
  );
  return [keyed(route.route, details)];
}

function rowOf(route: RouteSummary, isOpen: boolean): HTMLElement {
  const name = element('button', 'open', route.route);
  withAttributes(name, {
    type: 'button',
    'data-route': route.route,
    'aria-controls': 'details',
    'aria-expanded': String(isOpen),
  });
  const cells = [
    withAttributes(element('th', '', name), { scope: 'row' }),
    element('td', `state ${TONES[route.state]}`, route.state),
    ...COLUMNS.map(([title, text]) => withAttributes(element('td', 'amount', text(route)), { 'data-title': title })),
  ];
  return keyed(route.route, element('tr', 'route', ...cells));
}

export function routeTable({ routes }: Summary): HTMLElement[] {
  opened ??= routes[0]?.state === 'leaking' ? routes[0].route : undefined;
  const shown = routes.find(({ route }) => route === opened) ?? routes[0];
  const titles = ['Route', 'State', ...COLUMNS.map(([title]) => title)].map((title, at) =>
    element('th', at > 1 ? 'amount' : '', title),
  );
  return [
    element('thead', '', element('tr', '', ...titles)),
    element('tbody', '', ...routes.map((route) => rowOf(route, route === shown))),
  ];
}
