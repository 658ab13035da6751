// The time of every panel's and every rule's query over three days of sixty pods, against a plain increase().
import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { heading, median, path, row } from '../rig.mjs';
import { DAY } from './model.mjs';
import { startFleet, STEP_SECONDS } from './prometheus.mjs';

const DAYS = 3;
/** About what Grafana asks of a chart that is half the screen wide. */
const CHART_STEP_SECONDS = 300;
const PLAIN = `sum(increase(post_cancel_requests_total[${DAYS}d]))`;
const VARIABLES = {
  job: '.+',
  instance: '.+',
  route: '/chat/:id',
  __range: `${DAYS}d`,
  __rate_interval: `${CHART_STEP_SECONDS + STEP_SECONDS}s`,
};

const read = (file) => readFileSync(path(`../dashboards/${file}`), 'utf8');

function panelsOf(name) {
  const panels = JSON.parse(read(`${name}.json`)).panels.flatMap((panel) => panel.panels ?? panel);
  return panels.map(({ title, targets }) => ({
    title,
    queries: targets.map(({ expr, instant }) => [expr.replaceAll(/\$(\w+)/g, (_, one) => VARIABLES[one]), !instant]),
  }));
}

/** No rule has run over this data, so a recorded series is replaced by its own expression. */
function rules() {
  const all = parse(read('alerts.yml')).groups.flatMap((group) => group.rules);
  const recorded = Object.fromEntries(all.map(({ record, expr }) => [record, expr]));
  return all.map(({ alert, record, expr }) => ({
    title: alert ?? record,
    queries: [[expr.replaceAll(/\w+:\w+:\w+/g, (name) => `(${recorded[name]})`), false]],
  }));
}

export async function fleet({ rounds }) {
  const { url, end, seriesCount } = await startFleet(DAYS);
  async function timeOf([query, isChart]) {
    const times = isChart ? { start: end - DAYS * DAY, end, step: CHART_STEP_SECONDS } : { time: end };
    const began = performance.now();
    const reply = await fetch(`${url}/api/v1/${isChart ? 'query_range' : 'query'}`, {
      method: 'POST',
      body: new URLSearchParams({ query, ...times }),
    });
    const { error } = await reply.json();
    if (error) throw new Error(`${error}\n${query}`);
    return performance.now() - began;
  }
  async function medianOf(queries) {
    const totals = Array(rounds).fill(0);
    for (const round of totals.keys()) for (const query of queries) totals[round] += await timeOf(query);
    return median(totals);
  }
  await medianOf([[PLAIN]]);
  const plain = await medianOf([[PLAIN]]);
  heading(`Queries over ${seriesCount} series`, 'Of', 'Panel or rule', 'ms', 'Times a plain increase()');
  row('', PLAIN, plain.toFixed(0), 1);
  const groups = { overview: panelsOf('overview'), route: panelsOf('route'), cost: panelsOf('cost'), alerts: rules() };
  for (const [name, items] of Object.entries(groups))
    for (const { title, queries } of items) {
      const ms = await medianOf(queries);
      row(name, title, ms.toFixed(0), (ms / plain).toFixed(1));
    }
}
