import { isAbsolute, relative, resolve } from 'node:path';
import { printable } from '../base/text/printable';
import { leakingTasks, positionOf } from '../check/leaks';
import type { CheckResult } from '../check/verdict';

/** GitHub shows no more for one step. */
const MAX_ANNOTATIONS = 10;

const asMessage = (text: string): string => printable(text, 900).replaceAll('%', '%25');
const asProperty = (text: string): string => asMessage(text).replaceAll(':', '%3A').replaceAll(',', '%2C');

function placeOf(site: string | null, workspace: string): string {
  const { file: path, line, column } = positionOf(site) ?? {};
  const file = path && relative(workspace, resolve(path)).replaceAll('\\', '/');
  return !file || file.startsWith('..') || isAbsolute(file)
    ? ''
    : `file=${asProperty(file)},line=${line},col=${column},`;
}

/** GitHub Actions' workflow commands, which put each leak of a failed check beside its line. */
export function annotate({ verdict, reason, trials, leads }: CheckResult, workspace: string): string {
  if (verdict !== 'fail') return '';
  const tasks = leakingTasks(trials);
  const all = [
    ...tasks.map(({ site, kind, target, advice }) => ({
      site,
      text: `${kind} ${target} outlives its client. ${advice ?? ''}`,
    })),
    ...leads.map(({ site, summary }) => ({ site, text: summary })),
  ];
  const lines = (all.length > 0 ? all : [{ site: null, text: reason }]).map(
    ({ site, text }) => `::error ${placeOf(site, workspace)}title=postcancel::${asMessage(text.trim())}\n`,
  );
  return [...new Set(lines)].slice(0, MAX_ANNOTATIONS).join('');
}
