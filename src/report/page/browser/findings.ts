import type { Finding } from '../../findings/present';
import { formatMs, plural } from '../../wording';
import { element } from './dom';

/** Advice marks its code with backticks. */
const withCode = (advice: string): (HTMLElement | string)[] =>
  advice.split('`').map((part, index) => (index % 2 ? element('code', '', part) : part));

function siteLine(site: string | null): HTMLElement {
  if (!site) return element('span', 'muted', 'Call site not known');
  const line = element('code', 'site', site.split(/[\\/]/).slice(-3).join('/'));
  line.title = site;
  return line;
}

export function findingRow({ route, kind, target, site, count, wastedMs, cpuMs, advice, llm }: Finding): HTMLElement {
  return element(
    'li',
    '',
    element(
      'div',
      '',
      element(
        'div',
        '',
        element('b', '', route),
        element('span', 'kind', kind),
        element('span', 'muted', llm ? `${llm.model} at ${target}` : target),
      ),
      siteLine(site),
      element('p', '', ...withCode(advice)),
      llm && element('p', 'muted', llm.saving),
    ),
    element(
      'div',
      '',
      element('strong', 'bad', formatMs(wastedMs)),
      element('span', 'muted', plural(count, 'time')),
      llm && element('span', '', llm.summary),
      cpuMs > 0 && element('span', 'muted', `CPU at least ${formatMs(cpuMs)}`),
    ),
  );
}
