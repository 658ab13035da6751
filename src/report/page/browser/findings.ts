import type { Finding } from '../../findings/present';
import { describeServices, formatCount, formatMs, plural } from '../../wording';
import { element } from './dom';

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

function subject({ route, procedure, kind, operation, target, llm }: Finding): HTMLElement {
  const callee = llm ? `${llm.model} at ${target}` : [operation, target].filter(Boolean).join(' ');
  return element(
    'div',
    '',
    element('b', '', procedure ? `${route} · ${procedure}` : route),
    element('span', 'kind', kind),
    element('span', 'muted', callee),
  );
}

export function findingRow(finding: Finding): HTMLElement {
  const { siteNote, count, estimatedCount, held, wastedMs, cpuMs, cause, advice, llm, downstream, downstreamNote } =
    finding;
  const isWaste = cause !== 'background' && cause !== 'shared';
  return element(
    'li',
    '',
    element(
      'div',
      '',
      subject(finding),
      siteLine(finding),
      siteNote && element('p', 'muted', ...withCode(siteNote)),
      element('p', '', ...withCode(advice)),
      Array.isArray(downstream) && element('p', 'muted', describeServices(downstream)),
      downstreamNote && element('p', 'muted', downstreamNote),
      llm && isWaste && element('p', 'muted', llm.saving),
    ),
    element(
      'div',
      '',
      element('strong', isWaste ? 'bad' : '', held ? 'Held' : formatMs(wastedMs)),
      element(
        'span',
        'muted',
        plural(count, 'time') + (estimatedCount > 0 ? `, ${formatCount(estimatedCount)} placed here by estimate` : ''),
      ),
      llm && element('span', '', llm.summary),
      cpuMs > 0 && element('span', 'muted', `CPU at least ${formatMs(cpuMs)}`),
    ),
  );
}
