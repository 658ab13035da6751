import { isAbsolute, relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { printable } from '../base/text/printable';
import type { Timeline, TimelineTask } from '../report/timelines/timeline';
import { describeEnd, describeServices, formatMs, formatUsd, noteOnSite, plural } from '../report/wording';
import { type CheckResult, isLeak, type Totals, type Trial } from './verdict';

export interface Style {
  colour: boolean;
  /** Box-drawing characters, for a terminal. */
  fancy: boolean;
}

const BAR_WIDTH = 32;
const LABEL_WIDTH = 28;
const OUTPUT_LINES = 30;
const COLOURS = { red: 31, green: 32, yellow: 33, dim: 2, cyan: 36 };
const HEADINGS = { pass: ['PASS', 'green'], fail: ['FAIL', 'red'], unjudged: ['UNJUDGED', 'yellow'] } as const;

export const paint = (style: Style, colour: keyof typeof COLOURS, text: string): string =>
  style.colour ? `\u001B[${COLOURS[colour]}m${text}\u001B[0m` : text;

export function shortSite(site: string): string {
  const short = isAbsolute(site) ? relative(process.cwd(), site) : site;
  return printable(short.startsWith('..') ? site : short, 500);
}

function bars(timeline: Timeline, style: Style): string[] {
  const to = Math.max(1, ...timeline.tasks.map((task) => task.endMs));
  const from = Math.max(timeline.startMs, -2 * Math.max(to, 100));
  const before = Math.min(BAR_WIDTH - 2, Math.max(2, Math.round((BAR_WIDTH * -from) / (to - from))));
  const [early, mark, late] = style.fancy ? ['─', '│', '█'] : ['-', '|', '#'];
  const cells = (count: number, start: number, end: number, fill: string, task: TimelineTask): string =>
    Array.from({ length: count }, (_, cell) => {
      const width = (end - start) / count;
      return task.startMs < start + (cell + 1) * width && task.endMs > start + cell * width ? fill : ' ';
    }).join('');

  const rows = timeline.tasks.map((task) => {
    const label = printable(`${task.kind} ${task.llm?.model ?? task.target}`, LABEL_WIDTH).padEnd(LABEL_WIDTH);
    const after = cells(BAR_WIDTH - before, 0, to, isLeak(task) ? late : early, task);
    return `  ${label} ${paint(style, 'dim', cells(before, from, 0, early, task))}${mark}${paint(style, isLeak(task) ? 'red' : 'green', after)} ${describeEnd(task)}`;
  });
  return rows.length === 0
    ? []
    : [paint(style, 'dim', `${' '.repeat(LABEL_WIDTH + before + 3)}${mark} disconnect`), ...rows];
}

function leaks(timeline: Timeline, style: Style): string[] {
  const groups = new Map<string, TimelineTask[]>();
  for (const task of timeline.tasks.filter((one) => isLeak(one))) {
    const key = [task.kind, task.target, task.site ?? task.librarySite, task.advice, task.llm?.summary].join('\n');
    groups.set(key, [...(groups.get(key) ?? []), task]);
  }
  return [...groups.values()].flatMap((group) => {
    const { kind, target, site, librarySite, advice, llm, downstream, downstreamNote } = group[0]!;
    const line = site ?? librarySite;
    const place = line ? paint(style, 'cyan', shortSite(line)) : 'call site not known';
    const spend = llm ? [`    ${printable(llm.model)}: ${printable(llm.summary)}. ${printable(llm.saving)}`] : [];
    return [
      '',
      `  ${place}  ${kind} ${printable(target)}${group.length > 1 ? ` (${group.length} times)` : ''}`,
      ...(noteOnSite(site) ? [`    ${noteOnSite(site)}`] : []),
      ...spend,
      ...(Array.isArray(downstream) ? [`    ${printable(describeServices(downstream), 900)}`] : []),
      ...(downstreamNote ? [`    ${downstreamNote}`] : []),
      `    ${printable(advice ?? '', 900)}`,
    ];
  });
}

function details({ hops }: Trial, style: Style): string[] {
  if (hops.length <= 1) return hops.flatMap(({ timeline }) => (timeline ? detailsOf(timeline, '', style) : []));
  const failed = hops.filter(({ verdict }) => verdict !== 'pass');
  const seen = [...new Set(hops.map(({ service, route }) => `${service} ${route}`))].join(', ');
  return [
    '',
    `  Judged: ${printable(seen, 900)}.`,
    ...(failed.length > 0 ? failed : hops.slice(0, 1)).flatMap(({ service, timeline }) =>
      timeline ? detailsOf(timeline, ` in ${printable(service)}`, style) : [],
    ),
  ];
}

function detailsOf(timeline: Timeline, place: string, style: Style): string[] {
  const cpu = timeline.cpuMs > 0 ? ['', `  CPU after the disconnect: at least ${formatMs(timeline.cpuMs)}`] : [];
  return [
    '',
    `  ${timeline.method} ${printable(timeline.route)}${place}`,
    ...bars(timeline, style),
    ...(timeline.unlisted > 0 ? [`  ${plural(timeline.unlisted, 'more orphan')} did not fit here.`] : []),
    ...cpu,
    ...leaks(timeline, style),
  ];
}

/** One line for each disconnect time, and in full the worst of the requests that leak in the same way. */
function sweep(trials: Trial[], style: Style): string[] {
  const ranked = trials.toSorted(
    (a, b) =>
      ['fail', 'unjudged', 'pass'].indexOf(a.verdict) - ['fail', 'unjudged', 'pass'].indexOf(b.verdict) ||
      b.workMs! - a.workMs!,
  );
  const table = [...new Set(trials.map(({ afterMs }) => afterMs))].map((afterMs) => {
    const group = ranked.filter((trial) => trial.afterMs === afterMs);
    const { verdict, reason } = group[0]!;
    const share =
      group.length > 1
        ? ` ${group.filter((trial) => trial.verdict === verdict).length} of ${plural(group.length, 'client')}.`
        : '';
    return `  after ${formatMs(afterMs).padStart(7)}  ${paint(style, HEADINGS[verdict][1], HEADINGS[verdict][0])}${share} ${printable(reason, 300)}`;
  });
  const distinct = new Map<string, Trial>();
  for (const trial of ranked.filter(({ verdict }) => verdict === 'fail')) {
    const key = (trial.timeline?.tasks ?? [])
      .filter((task) => isLeak(task))
      .map(({ kind, site }) => kind + site)
      .join();
    if (!distinct.has(key)) distinct.set(key, trial);
  }
  return [
    '',
    ...table,
    ...[...distinct.values()].flatMap((trial) => [
      '',
      `  Disconnecting after ${formatMs(trial.afterMs)}:`,
      ...details(trial, style).slice(1),
    ]),
  ];
}

const paragraph = (lines: string[]): string[] => (lines.length > 0 ? ['', ...lines.map((line) => `  ${line}`)] : []);

function outside({ leads }: CheckResult, style: Style): string[] {
  if (leads.length === 0) return [];
  return paragraph([
    'Outside the request, in each of three runs:',
    ...leads.map(
      ({ site, summary }) => `  ${site ? `${paint(style, 'cyan', shortSite(site))}  ` : ''}${printable(summary, 400)}`,
    ),
    'Pass the cancel on to whatever does this work. If it is meant to go on, name its target or program in POSTCANCEL_KEEP.',
  ]);
}

export function describeTotals(before: Totals, after: Totals, tried: string): string[] {
  const describe = ({ workMs, costUsd }: Totals): string =>
    `${formatMs(workMs)} of work${before.costUsd && costUsd !== null ? ` and ${costUsd ? `about ${formatUsd(costUsd)}` : '$0'}` : ''}`;
  return [
    `After the disconnect: ${describe(before)} without ${tried}, ${describe(after)} with it.`,
    ...(after.isBilledAnyway
      ? ['An abort is not known to stop the bill of such a call, so no saving is counted for it.']
      : []),
  ];
}

export function lastOutput(serviceOutput: string | null): string[] {
  if (!serviceOutput?.trim()) return [];
  const output = stripVTControlCharacters(serviceOutput).trimEnd().split(/\r?\n/).slice(-OUTPUT_LINES);
  return [
    '',
    "The service's last output:",
    ...output.map((line) => `  ${printable(line.replaceAll('\t', '  '), 300)}`),
  ];
}

function stopping({ verdict, stopSetting, rehearsal }: CheckResult, style: Style): string[] {
  const toPaste = (setting: string): string => `  ${paint(style, 'cyan', printable(setting, 2000))}`;
  if (stopSetting)
    return paragraph([
      '`postcancel fix` writes the change. Where the code cannot be edited, rehearse stop mode with --try-stop:',
      toPaste(stopSetting),
    ]);
  if (!rehearsal) return [];
  const { setting, before, after, harms } = rehearsal;
  return paragraph([
    `This setting ${verdict === 'pass' ? 'passed' : 'did not pass'} its rehearsal:`,
    toPaste(setting),
    ...describeTotals(before, after, 'it'),
    ...harms.map((harm) => paint(style, 'red', printable(harm, 700))),
  ]);
}

export function renderResult(result: CheckResult, style: Style): string {
  const { verdict, reason, budget, trials, controls, notJudged, serviceOutput } = result;
  const [heading, colour] = HEADINGS[verdict];
  const lines = [`${paint(style, colour, heading)} ${printable(reason, 400)}`];
  if (verdict !== 'unjudged')
    lines.push(
      paint(
        style,
        'dim',
        `     The budget is ${formatMs(budget.maxWorkMs)} and ${plural(budget.maxOrphans, 'orphan')}.`,
      ),
    );
  lines.push(...(trials.length > 1 ? sweep(trials, style) : trials.flatMap((trial) => details(trial, style))));
  const judged = controls.filter((control) => control.verdict !== 'unjudged');
  lines.push(
    ...outside(result, style),
    ...stopping(result, style),
    ...paragraph(judged.map((control) => paint(style, HEADINGS[control.verdict][1], control.reason))),
    ...paragraph(notJudged.map((gap) => paint(style, 'dim', `Not judged. ${printable(gap, 500)}`))),
    ...lastOutput(serviceOutput),
  );
  return `${lines.join('\n')}\n`;
}
