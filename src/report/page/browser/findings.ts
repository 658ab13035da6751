import type { Finding } from '../../findings/present';
import { describeServices, formatCount, formatMs, plural, WHY_SPARED } from '../../wording';
import { copyable } from './copy';
import { element, keyed } from './dom';

/** Advice marks its code with backticks. */
export const withCode = (advice: string): (HTMLElement | string)[] =>
  advice.split('`').map((part, index) => (index % 2 ? element('code', '', part) : part));

function siteLine({ site, librarySite }: Finding): HTMLElement {
  if (!site && !librarySite) return element('span', 'muted', 'Call site not known');
  const own = site && element('code', 'site', site.split(/[\\/]/).slice(-3).join('/'));
  if (own) own.title = site;
  return element(
    'div',
    '',
    own,
    own && librarySite && element('span', 'muted', ' through '),
    librarySite && element('code', own ? 'muted' : 'site', librarySite),
  );
}

function subject({ route, procedure, kind, operation, target, llm, cause }: Finding): HTMLElement {
  const place = [cause === 'background' && route, procedure].filter(Boolean).join(' · ');
  const callee = llm ? `${llm.model} at ${target}` : [operation, target].filter(Boolean).join(' ');
  return element(
    'div',
    '',
    place && element('b', 'place', place),
    element('span', 'kind', kind),
    element('span', 'muted', callee),
  );
}

function notesOn({ cause, llm, downstream, downstreamNote, spared, stop }: Finding): string[] {
  return [
    Array.isArray(downstream) && describeServices(downstream),
    downstreamNote,
    cause !== 'background' && cause !== 'shared' && llm?.saving,
    spared && `Stop mode let it run. ${WHY_SPARED[spared]}`,
    stop?.thenWrites.length && `A stop would skip what the request then writes: ${stop.thenWrites.join(', ')}.`,
  ].filter((note) => typeof note === 'string');
}

export function findingRow(finding: Finding): HTMLElement {
  const { route, procedure, kind, target, operation, site, librarySite, siteNote, held } = finding;
  const { count, estimatedCount, wastedMs, cpuMs, cause, problem, remedy, change, llm } = finding;
  const isWaste = cause !== 'background' && cause !== 'shared';
  const advice = element(
    'div',
    '',
    subject(finding),
    siteLine(finding),
    siteNote && element('div', 'muted', ...withCode(siteNote)),
    element('p', '', element('b', 'problem', ...withCode(problem)), ' ', ...withCode(remedy)),
    change && copyable('change', [change.import, change.code].filter(Boolean).join('\n\n')),
    ...notesOn(finding).map((note) => element('p', 'muted', note)),
  );
  const placed = estimatedCount > 0 ? `, ${formatCount(estimatedCount)} placed here by estimate` : '';
  const amounts = element(
    'div',
    '',
    element('strong', isWaste ? 'bad' : '', held ? 'Held' : formatMs(wastedMs)),
    element('span', 'muted', plural(count, 'time') + placed),
    llm && element('span', '', llm.summary),
    cpuMs > 0 && element('span', 'muted', `CPU at least ${formatMs(cpuMs)}`),
  );
  const key = [route, procedure, kind, target, operation, site, librarySite, held].join();
  return keyed(key, element('li', '', advice, amounts));
}

/** Says how much a list leaves out. */
export const moreRow = (count: number, noun: string): HTMLElement | false =>
  count > 0 && keyed('more', element('p', 'muted more', `${plural(count, `more ${noun}`)} in the Findings JSON.`));
