import type { DashboardBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { linesToMend } from './findings';
import { frame } from './frame';
import { chart, figure, ranking, routeRanking } from './panels';
import { orZero, rate, SERVICE, total } from './promql';
import { stoppedAndSpared, stopTrial } from './stops';

const COST = 'post_cancel_cost_usd_total';
const TOKENS = 'post_cancel_tokens_total';

export function cost(): DashboardBuilder {
  const unmetered = (reason: string): string =>
    orZero(total('post_cancel_unmetered_calls_total', `${SERVICE}, reason="${reason}"`));
  const panels = [
    figure({
      title: 'Spend after a cancel',
      description:
        'An estimate from list prices, over the time range. Calls with no price or unknown usage are not in it.',
      unit: 'currencyUSD',
      width: 6,
      queries: { cost: total(COST, SERVICE) },
    }).noValue('None priced'),
    figure({
      title: 'Tokens after a cancel',
      description: "Reported: from the provider's usage. Estimated: from the text.",
      unit: 'short',
      width: 10,
      queries: { '{{direction}}, {{accuracy}}': total(TOKENS, SERVICE, 'direction, accuracy') },
    })
      .displayName('${__field.labels.direction}, ${__field.labels.accuracy}')
      .noValue('None seen'),
    figure(
      {
        title: 'Calls that the spend leaves out',
        description: 'Give a model a price with POSTCANCEL_PRICES. Usage is unknown when a response could not be read.',
        unit: 'short',
        width: 8,
        queries: { 'no price': unmetered('no_price'), 'unknown usage': unmetered('unknown_usage') },
      },
      1,
    ),
    linesToMend(SERVICE),
    ranking({
      title: 'Spend by model',
      description: 'The estimated cost after a cancel, over the time range.',
      unit: 'currencyUSD',
      width: 12,
      queries: { '{{provider}} {{model}}': total(COST, SERVICE, 'provider, model') },
    }),
    routeRanking({
      title: 'Spend by route',
      description: 'The estimated cost after a cancel, over the time range. Click a bar to open its route.',
      unit: 'currencyUSD',
      width: 12,
      queries: { '{{route}}': total(COST, SERVICE, 'route') },
    }),
    chart({
      title: 'Spend an hour',
      description: 'What an hour would cost at the rate of each moment.',
      unit: 'currencyUSD',
      width: 12,
      queries: { '{{route}} {{model}}': `3600 * ${rate(COST, SERVICE, 'route, model')}` },
    }),
    chart({
      title: 'Tokens a second',
      description: 'Tokens after a cancel, priced or not. Input counts only for calls that began after it.',
      unit: 'short',
      width: 12,
      queries: { '{{model}} {{direction}}': rate(TOKENS, SERVICE, 'model, direction') },
    }),
    ...stoppedAndSpared(),
    ...stopTrial(),
  ];
  const built = frame('cost', 'Cost', 'LLM tokens and money spent after clients have gone.');
  for (const panel of panels) built.withPanel(panel);
  return built;
}
