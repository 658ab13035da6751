import { printable } from '../base/text/printable';
import { describeTotals, lastOutput, paint, shortSite, type Style } from '../check/render';
import { plural } from '../report/wording';
import type { Leak } from './mend';
import type { FixResult } from './run';

const CHOICES = [
  'A write comes after the call, so a cancel changes what is written. Choose one of these:',
  '  If it must be made for a part of an answer too, move it into a `finally`, wrap it in `keep()`, and run fix again.',
  '  If it needs the whole answer, wrap the call and the write in `keep()`. That work is then no waste.',
  '  If it may be skipped, run fix without --write, and apply its diff.',
];

function headingOf({ outcome, exitCode, changed }: FixResult): [string, 'green' | 'red' | 'yellow', string] {
  const calls = plural(changed.length, 'call');
  if (outcome === 'clean') return ['PASS', 'green', 'Nothing leaks, so there is nothing to fix.'];
  if (outcome === 'by-hand') return ['FAIL', 'red', 'No leak here can be fixed by passing a signal.'];
  if (outcome === 'undone') return ['UNDONE', 'red', 'The change failed its proof, so every file is as it was.'];
  if (outcome === 'unjudged') return ['UNJUDGED', 'yellow', 'No file is changed.'];
  if (outcome === 'proposed')
    return [
      'FAIL',
      'red',
      `The diff below passes the signal to ${calls}. Add --write to apply it, prove it, and look for more.`,
    ];
  const proof = 'no write is lost, nothing more is left held, and a client that stays is served';
  return [
    exitCode === 0 ? 'FIXED' : 'PARTLY FIXED',
    exitCode === 0 ? 'green' : 'yellow',
    `The signal now reaches ${calls}: ${proof}.`,
  ];
}

function byHand({ site, librarySite, kind, target, reason, advice }: Leak, style: Style): string[] {
  const line = site ?? librarySite;
  return [
    `  ${line ? paint(style, 'cyan', shortSite(line)) : 'call site not known'}  ${kind} ${printable(target)}`,
    `    ${printable(reason!, 600)}`,
    `    ${printable(advice ?? '', 900)}`,
  ];
}

/** The diff comes last, because `git apply` skips whatever is before it. */
export function renderFix(result: FixResult, style: Style): string {
  const { outcome, problems, before, after, leads, notJudged, diff } = result;
  const [heading, colour, sentence] = headingOf(result);
  const section = (lines: string[]): string[] => (lines.length > 0 ? ['', ...lines] : []);
  const left = [
    ...result.byHand.flatMap((leak) => byHand(leak, style)),
    ...leads.map(
      ({ site, summary }) =>
        `  ${site ? `${shortSite(site)}  ` : ''}${printable(summary, 400)} That is outside the request.`,
    ),
  ];
  const lines = [
    `${paint(style, colour, heading)} ${sentence}`,
    ...section(outcome === 'proven' ? describeTotals(before!, after!, 'the change').map((line) => `  ${line}`) : []),
    ...section(problems.map((problem) => `  ${paint(style, 'red', printable(problem, 700))}`)),
    ...section(problems.some((problem) => problem.startsWith('A write is')) ? CHOICES.map((line) => `  ${line}`) : []),
    ...section(left.length > 0 ? ['To fix by hand:', ...left] : []),
    ...section(notJudged.map((gap) => `  ${paint(style, 'dim', `Not judged. ${printable(gap, 500)}`)}`)),
    ...lastOutput(result.serviceOutput),
    ...section(outcome === 'undone' ? ['The change that was tried:'] : []),
  ];
  return `${lines.join('\n')}\n${diff && `\n${diff}`}`;
}
