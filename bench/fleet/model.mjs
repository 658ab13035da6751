// A made-up fleet: 20 services of 3 pods, each deployed once a day, as the series that their agents would expose.
import { createRequire } from 'node:module';

const { work } = createRequire(import.meta.url)('../../dist/report/metrics/catalogue.js');

export const DAY = 86_400;
const PODS = 3;
const SERVICES =
  `assistant search checkout catalog reports support summaries billing accounts media translate notifications
   recommendations exports reviews inventory moderation gateway scheduler analytics`.split(/\s+/);
const HEALTHY = ['/health', '/items', '/items/:id', '/users/:id', '/settings', '/events'];
const MODELS = [
  ['openai', 'gpt-4.1', 'api.openai.com'],
  ['anthropic', 'claude-sonnet-4-5', 'api.anthropic.com'],
  ['google', 'gemini-2.5-pro', 'generativelanguage.googleapis.com'],
];
const LEAKS = [
  { route: '/chat/:id', kind: 'llm', cause: 'no-signal', site: 'src/chat.ts:41:23', seconds: 6 },
  { route: '/query', kind: 'db', target: 'postgresql', cause: 'query', site: 'src/query.ts:88:15', seconds: 1.5 },
  { route: '/feed', kind: 'http', target: 'ranker:8080', cause: 'began-after', site: 'src/feed.ts:17:9', seconds: 0.4 },
];
/** The first service's leak is fixed by its last deploy. */
const isFixed = (service, deploy, deploys) => service === 0 && deploy === deploys - 1;

/** The share of durations up to each edge, spread around `ms`. */
const histogram = (name, labels, rate, ms) => [
  ...[...work.buckets, Infinity].map((edge) => [
    `${name}_bucket`,
    { ...labels, le: edge === Infinity ? '+Inf' : String(edge) },
    rate * (1 - Math.exp(-edge / ms)),
  ]),
  [`${name}_count`, labels, rate],
  [`${name}_sum`, labels, rate * ms],
];

function spend({ route, site }, service, [provider, model, target], asked, wasted) {
  const labels = { route, provider, model };
  const [callUsd, wasteUsd] = [0.004 + service / 2000, 0.003 + service / 3000];
  return [
    ['post_cancel_all_cost_usd_total', labels, asked * callUsd],
    ['post_cancel_all_llm_calls_total', { ...labels, accuracy: 'reported' }, asked * 0.97],
    ['post_cancel_all_llm_calls_total', { ...labels, accuracy: 'sampled' }, asked * 0.03],
    ['post_cancel_cost_usd_total', labels, wasted * wasteUsd],
    ['post_cancel_avoidable_cost_usd_total', labels, provider === 'google' ? 0 : wasted * wasteUsd * 0.9],
    ['post_cancel_finding_cost_usd_total', { route, target, site }, wasted * wasteUsd],
    ['post_cancel_tokens_total', { ...labels, direction: 'output', accuracy: 'reported' }, wasted * 300],
    ['post_cancel_tokens_total', { ...labels, direction: 'output', accuracy: 'estimated' }, wasted * 80],
    ['post_cancel_unmetered_calls_total', { ...labels, reason: 'unknown_usage' }, wasted / 200],
  ];
}

/** One pod's series, as [name, labels, rate a second]. For a gauge, the last is its level. */
function seriesOf(service, hasFix) {
  const traffic = 1 + ((service * 7) % 10) / 10;
  const requests = (route, outcome, rate) => [
    'post_cancel_requests_total',
    { route, method: 'GET', protocol: 'http1', outcome },
    rate,
  ];
  const series = HEALTHY.map((route) => requests(route, 'completed', traffic));
  const cancels = (route, kind, outcome, rate, ms) => [
    requests(route, 'disconnected', rate),
    ...histogram('post_cancel_work_ms', { route }, rate, ms),
    ...histogram('cancellation_latency_ms', { route, kind, outcome }, rate, ms),
  ];
  series.push(...cancels('/items', 'http', 'aborted', traffic / 50, 3));
  for (const [at, leak] of LEAKS.entries()) {
    if ((service + at) % 3 === 2 || (leak.kind === 'llm' && service % 3 !== 0 && service !== 1)) continue;
    const model = MODELS[Math.floor(service / 3) % 3];
    const { route, kind, cause, target = model[2] } = leak;
    const site = `/app/${leak.site.replace(/:\d+/, (line) => `:${Number(line.slice(1)) + service}`)}`;
    const left = traffic * (service === 0 ? 0.25 : 0.02 + ((service * 3 + at) % 8) / 60);
    const [leaked, seconds] = [hasFix && at === 0 ? left / 20 : left, leak.seconds];
    series.push(
      requests(route, 'completed', traffic),
      ...cancels(route, kind, 'finished', left, (1000 * seconds * leaked) / left),
      ['orphaned_tasks', { route, kind }, leaked * seconds],
      ['orphaned_tasks_detected_total', { route, kind }, leaked],
      ['post_cancel_task_seconds_total', { route, kind, target }, leaked * seconds],
      ['post_cancel_finding_seconds_total', { route, kind, target, site, cause }, leaked * seconds],
      ['post_cancel_kept_seconds_total', { route }, left / 20],
      ['post_cancel_cpu_seconds_total', { route }, leaked / 100],
      ...(kind === 'llm' ? spend({ route, site }, service, model, traffic + left, leaked) : []),
    );
  }
  if (service % 9 === 2) {
    const held = { route: '/events', kind: 'listener' };
    const finding = { ...held, target: 'news', site: '/app/src/events.ts:12:7', cause: 'listener' };
    series.push(['post_cancel_held', held, 6], ['post_cancel_finding_held_total', finding, traffic / 100]);
  }
  return series;
}

/** Traffic follows the day. `level` is its rate at a time, and `amount` its integral. */
const level = (time) => 1 + 0.5 * Math.sin((2 * Math.PI * time) / DAY);
const amount = (time) => time - ((0.5 * DAY) / (2 * Math.PI)) * Math.cos((2 * Math.PI * time) / DAY);

/** Every series from `start` on for that many days, with its labels, its lifetime and its value at a time. */
export function* fleet(start, days) {
  for (const [service, job] of SERVICES.entries()) {
    const firstDeploy = start + DAY / 4 + service * 1800;
    for (let deploy = 0; deploy <= days; deploy++) {
      const [from, until] = [Math.max(start, firstDeploy + (deploy - 1) * DAY), firstDeploy + deploy * DAY];
      for (let pod = 0; pod < PODS; pod++) {
        const target = { job, instance: `${job}-${deploy}-${pod}:19464` };
        const one = (name, labels, valueAt) => ({
          labels: { __name__: name, ...target, ...labels },
          from,
          until,
          valueAt,
        });
        yield one('up', {}, () => 1);
        yield one('post_cancel_agent_start_time_seconds', {}, () => from);
        for (const [name, labels, rate] of seriesOf(service, isFixed(service, deploy, days + 1))) {
          const round = /usd|seconds|sum/.test(name) ? Number : Math.round;
          const isGauge = !/_(total|bucket|count|sum)$/.test(name);
          const gauge = (time) => Math.round(rate * level(time) * (1 + 0.3 * Math.sin(time / 5000 + service + pod)));
          yield one(name, labels, isGauge ? gauge : (time) => round(rate * (amount(time) - amount(from))));
        }
      }
    }
  }
}
