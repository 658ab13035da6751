// Checks every request of a file, on one service for as long as each leaves it idle.
import { printable } from '../../base/text/printable';
import { plural } from '../../report/wording';
import type { CheckOptions } from '../options';
import { paint, renderResult, type Style } from '../render';
import { runCheck } from '../run';
import { Stage } from '../stage';
import { type CheckResult, isLeak } from '../verdict';
import { compare, type FoundLeak, type KnownLeak, leaksIn } from './baseline';
import type { SuiteFile } from './file';

export interface SuiteResult {
  exitCode: 0 | 1 | 2;
  /** How often the service was started. */
  starts: number;
  requests: {
    name: string;
    /** `known`: it leaks, and all its leaks are in the baseline. */
    verdict: CheckResult['verdict'] | 'known';
    leaks: FoundLeak[];
    newLeaks: FoundLeak[];
    /** Entries of the baseline that did not show. */
    gone: KnownLeak[];
    result: CheckResult;
  }[];
}

/** Whatever is still running or held would be blamed on the next request. */
const leavesIdle = ({ verdict, leads, trials }: CheckResult): boolean =>
  verdict !== 'unjudged' &&
  leads.length === 0 &&
  trials
    .flatMap(({ hops }) => hops)
    .every(
      ({ timeline }) =>
        !timeline || (timeline.closed && !timeline.tasks.some((task) => isLeak(task) && task.outcome === 'running')),
    );

export async function runSuite(file: SuiteFile, { signal, onProgress }: Partial<CheckOptions>): Promise<SuiteResult> {
  const stage = new Stage(true, true);
  const requests: SuiteResult['requests'] = [];
  try {
    for (const { name, options } of file.requests) {
      const result = await runCheck(
        { ...options, signal, onProgress: (text) => onProgress?.(`${printable(name, 40)}: ${text}`) },
        stage,
      );
      if (!leavesIdle(result)) await stage.end();
      const leaks = leaksIn(name, result, file.folder);
      const { fresh, gone } = compare(
        leaks,
        file.baseline.filter(({ request }) => request === name),
      );
      const verdict = result.verdict === 'fail' && fresh.length === 0 ? 'known' : result.verdict;
      requests.push({ name, verdict, leaks, newLeaks: fresh, gone: verdict === 'unjudged' ? [] : gone, result });
      // It would fail to start for every other request too.
      if (result.reason.startsWith('The service did not start')) break;
    }
  } finally {
    await stage.end();
  }
  const has = (verdict: string): boolean => requests.some((request) => request.verdict === verdict);
  return { exitCode: has('fail') ? 1 : has('unjudged') ? 2 : 0, starts: stage.starts, requests };
}

const HEADINGS = { pass: 'green', known: 'yellow', fail: 'red', unjudged: 'yellow' } as const;

export function renderSuite({ requests, starts }: SuiteResult, style: Style): string {
  const describe = ({ kind, place, code }: KnownLeak): string =>
    printable(`${kind} in ${place}${code ? `: ${code}` : ''}`, 400);
  const table = requests.flatMap(({ name, verdict, newLeaks, gone }) => [
    `${paint(style, HEADINGS[verdict], verdict.toUpperCase().padEnd(8))} ${printable(name)}`,
    ...newLeaks.map((leak) => `           New: ${describe(leak)}`),
    ...gone.map((leak) => `           Gone, so take it out of the baseline: ${describe(leak)}`),
  ]);
  const reports = requests
    .filter(({ verdict }) => verdict === 'fail' || verdict === 'unjudged')
    .map(({ name, result }) => `${printable(name)}\n${renderResult(result, style)}\n`);
  const started = starts > 0 ? `, with ${plural(starts, 'start')} of the service` : '';
  return `${reports.join('')}${table.join('\n')}\n\nChecked ${plural(requests.length, 'request')}${started}.\n`;
}
