import uPlot from 'uplot';
import type { Summary } from '../summary';
import { element } from './dom';

const MAX_POINTS = 300;
/** Rates are taken over this many polls, or single requests would make them jump. */
const RATE_POINTS = 5;
const MIN_SECONDS = 30;
const HEIGHT = 130;

interface Point {
  seconds: number;
  summary: Pick<Summary, 'requests' | 'disconnected' | 'orphansNow' | 'taskMs' | 'keptMs'>;
}

type Field = keyof Point['summary'];

interface Line {
  label: string;
  colour: string;
  value(now: Point, before: Point): number | null;
}

const perSecond =
  (field: Field, scale = 1) =>
  (now: Point, before: Point): number | null =>
    now === before ? null : ((now.summary[field] - before.summary[field]) * scale) / (now.seconds - before.seconds);

const CHARTS: [string, Line[]][] = [
  [
    'Requests a second',
    [
      { label: 'All', colour: '--info', value: perSecond('requests') },
      { label: 'Disconnected', colour: '--waste', value: perSecond('disconnected') },
    ],
  ],
  ['Orphans at work', [{ label: 'Orphans', colour: '--waste', value: ({ summary }) => summary.orphansNow }]],
  [
    'Task seconds a second',
    [
      { label: 'Wasted', colour: '--waste', value: perSecond('taskMs', 0.001) },
      { label: 'Kept', colour: '--kept', value: perSecond('keptMs', 0.001) },
    ],
  ],
];

const theme = (name: string) => (): string => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

/** With one point or none, uPlot would make up a range of days. */
function timeRange(min: number | undefined, max: number | undefined): [number, number] {
  const from = min ?? Date.now() / 1000;
  return [from, Math.max(max ?? 0, from + MIN_SECONDS)];
}

function createChart(box: HTMLElement, lines: Line[]): uPlot {
  const axis = { stroke: theme('--muted'), font: '11px Inter, system-ui, sans-serif', ticks: { show: false } };
  const clock = (seconds: number): string => new Date(seconds * 1000).toLocaleTimeString('en-GB');
  const plot = new uPlot(
    {
      width: box.clientWidth,
      height: HEIGHT,
      legend: { live: false },
      cursor: { show: false },
      scales: {
        x: { range: ({ data: [times] }) => timeRange(times[0], times[times.length - 1]) },
        y: { range: (_, __, max) => [0, Math.max(1, max * 1.15)] },
      },
      axes: [
        { ...axis, size: 24, space: 80, grid: { show: false }, values: (_, ticks) => ticks.map((tick) => clock(tick)) },
        { ...axis, size: 38, grid: { stroke: theme('--line'), width: 1 } },
      ],
      series: [
        {},
        ...lines.map(({ label, colour }) => ({ label, width: 2, stroke: theme(colour), points: { show: false } })),
      ],
    },
    [[], ...lines.map(() => [])],
    box,
  );
  new ResizeObserver(() => plot.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);
  return plot;
}

/** Builds the charts, and returns the way to add a poll to them. They start when the page is opened. */
export function createCharts(parent: HTMLElement): (summary: Summary) => void {
  const boxes = CHARTS.map(([title]) => {
    const box = element('div', '');
    parent.append(element('div', 'card', element('h2', '', title), box));
    return box;
  });
  const charts = CHARTS.map(([, lines], index) => ({ lines, plot: createChart(boxes[index]!, lines) }));
  let points: Point[] = [];
  let startedAt: number | undefined;
  return (summary) => {
    // After a restart the counters begin again from zero.
    if (summary.startedAt !== startedAt) points = [];
    startedAt = summary.startedAt;
    const { requests, disconnected, orphansNow, taskMs, keptMs } = summary;
    points = [
      ...points.slice(1 - MAX_POINTS),
      { seconds: Date.now() / 1000, summary: { requests, disconnected, orphansNow, taskMs, keptMs } },
    ];
    for (const { lines, plot } of charts) {
      const values = lines.map((line) =>
        points.map((point, index) => line.value(point, points[Math.max(0, index - RATE_POINTS)]!)),
      );
      plot.setData([points.map((point) => point.seconds), ...values]);
    }
  };
}
