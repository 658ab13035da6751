import type { DashboardBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import type * as table from '@grafana/grafana-foundation-sdk/table';
import { linesToFix } from './findings';
import { foldedRow, frame } from './frame';
import { chart, figure, ranking } from './panels';
import { orZero, rate, SERVICE, share, total } from './promql';
import { stoppedAndSpared, stopTrial } from './stops';
import { type Column, rows, SERVICE_COLUMN } from './table';

const WASTED = 'post_cancel_cost_usd_total';
const AVOIDABLE = 'post_cancel_avoidable_cost_usd_total';
const ALL = 'post_cancel_all_cost_usd_total';
const TOKENS = 'post_cancel_tokens_total';

const dollars = (title: string): Column => ({ title, unit: 'currencyUSD' });

function spendTable(title: string, labels: Record<string, Column>, width: number): table.PanelBuilder {
  const of = (metric: string): string => total(metric, SERVICE, Object.keys(labels).join(', '));
  const panel = {
    title,
    description:
      'Over the time range. Wasted is the spend after a cancel, and avoidable the part that a cancel would have saved.',
    unit: 'currencyUSD',
    width,
    queries: { share: share(of(WASTED), of(ALL)), avoidable: of(AVOIDABLE), wasted: of(WASTED), all: of(ALL) },
  };
  const values = {
    'Value #A': { title: 'Share', unit: 'percentunit' },
    'Value #B': dollars('Avoidable'),
    'Value #C': dollars('Wasted'),
    'Value #D': dollars('All spend'),
  };
  const narrow = Object.entries(values).map(([name, column]) => [name, { ...column, width: 110 }] as const);
  return rows(panel, { ...labels, ...Object.fromEntries(narrow) }, 'Value #B', 9);
}

export function cost(): DashboardBuilder {
  const unmetered = (reason: string): string =>
    orZero(total('post_cancel_unmetered_calls_total', `${SERVICE}, reason="${reason}"`));
  const money = (title: string, metric: string, description: string): ReturnType<typeof figure> =>
    figure({ title, description, unit: 'currencyUSD', width: 6, queries: { cost: total(metric, SERVICE) } }).noValue(
      'None priced',
    );
  const cancels = rate('post_cancel_requests_total', `${SERVICE}, outcome!="completed"`, 'job, route');
  const panels = [
    figure({
      title: 'Wasted share of LLM spend',
      description:
        'The spend after a cancel, divided by the spend of all LLM calls, over the time range. Both are estimates from list prices.',
      unit: 'percentunit',
      width: 6,
      queries: { share: share(`(${orZero(total(WASTED, SERVICE))})`, total(ALL, SERVICE)) },
    }).noValue('None priced'),
    money(
      'Avoidable spend',
      AVOIDABLE,
      'The part of the waste that a cancel would have saved. The rest is billed anyway, or depends on the provider.',
    ),
    money(
      'Spend after a cancel',
      WASTED,
      'An estimate from list prices, over the time range. Calls with no price or unknown usage are not in it.',
    ),
    money('All LLM spend', ALL, 'Of every call, wasted or not. On a busy process, a sample is scaled up.'),
    spendTable('Waste by service', { job: { title: 'Service' } }, 11),
    spendTable('Waste by route', { job: SERVICE_COLUMN, route: { title: 'Route' } }, 13),
    chart({
      title: 'Wasted spend for each disconnect',
      description:
        'For the eight routes with the most waste in the time range. It does not depend on traffic, so a fix appears as a step down.',
      unit: 'currencyUSD',
      width: 24,
      queries: {
        // A route that a new pod has never seen leak has no cost series, and must still show its zero.
        '{{job}} {{route}}': `${share(`(${rate(WASTED, SERVICE, 'job, route')}\nor 0 * ${cancels})`, cancels)}
and topk(8, sum by (job, route) (increase(${WASTED}{${SERVICE}}[$__range] @ end())))`,
      },
    }),
    linesToFix(SERVICE),
    ranking({
      title: 'Waste by model',
      description: 'The estimated cost after a cancel, over the time range.',
      unit: 'currencyUSD',
      width: 12,
      queries: { '{{provider}} {{model}}': total(WASTED, SERVICE, 'provider, model') },
    }).height(8),
    chart({
      title: 'Spend an hour',
      description: 'What an hour would cost at the rate of each moment.',
      unit: 'currencyUSD',
      width: 12,
      queries: {
        all: `3600 * ${rate(ALL, SERVICE)}`,
        wasted: `3600 * ${rate(WASTED, SERVICE)}`,
        avoidable: `3600 * ${rate(AVOIDABLE, SERVICE)}`,
      },
    }),
    figure({
      title: 'Tokens after a cancel',
      description: "Reported: from the provider's usage. Estimated: from the text, or booked while a long answer ran.",
      unit: 'short',
      width: 9,
      queries: { '{{direction}}, {{accuracy}}': total(TOKENS, SERVICE, 'direction, accuracy') },
    })
      .displayName('${__field.labels.direction}, ${__field.labels.accuracy}')
      .noValue('None seen'),
    figure(
      {
        title: 'Calls that the waste leaves out',
        description: 'Give a model a price with POSTCANCEL_PRICES. Usage is unknown when a response could not be read.',
        unit: 'short',
        width: 6,
        queries: { 'no price': unmetered('no_price'), 'unknown usage': unmetered('unknown_usage') },
      },
      1,
    ),
    figure({
      title: 'All calls, by how their cost is known',
      description:
        "Reported: from the provider's usage. Estimated: from the text. Sampled: not read, and taken to cost what a like call did. Unmetered: missing from the spend, in part or whole.",
      unit: 'short',
      width: 9,
      queries: { '{{accuracy}}': total('post_cancel_all_llm_calls_total', SERVICE, 'accuracy') },
    })
      .displayName('${__field.labels.accuracy}')
      .noValue('None seen'),
  ];
  const built = frame('cost', 'Cost', 'LLM tokens and money spent after clients have gone.');
  for (const panel of panels) built.withPanel(panel);
  return built.withRow(foldedRow('Stop mode', [...stoppedAndSpared(), ...stopTrial()]));
}
