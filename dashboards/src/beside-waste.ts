import type * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';
import { chart } from './panels';
import { meanWork, orNone, rate } from './promql';
import { stoppedChart } from './stops';

/** What is not waste, by route for a service, or by kind for a route. */
export function besideWaste(matchers: string, label: 'route' | 'kind'): timeseries.PanelBuilder[] {
  const by = (query: string): Record<string, string> => ({ [`{{${label}}}`]: orNone(query, label) });
  return [
    stoppedChart(matchers, label, 6),
    chart({
      title: 'Held',
      description: 'Idle files, connections, subscriptions and listeners that cancelled requests have not given back.',
      unit: 'short',
      width: 6,
      queries: by(`sum by (${label}) (post_cancel_held{${matchers}})`),
    }),
    chart({
      title: 'Shared work',
      description:
        'Seconds, for each second, of work that outlived its request and that others needed. It is not waste.',
      unit: 's',
      width: 6,
      queries: by(rate('post_cancel_shared_seconds_total', matchers, label)),
    }),
    chart({
      title: 'Background work',
      description: 'Seconds, for each second, of calls that ran on after a good answer. It is not waste.',
      unit: 's',
      width: 6,
      queries: by(rate('post_response_task_seconds_total', matchers, label)),
    }),
  ];
}

export const againstYesterday = (matchers: string, width: number): timeseries.PanelBuilder =>
  chart({
    title: 'Work for each cancel, against a day before',
    description:
      'The mean post-cancel work of a request. It does not depend on traffic, so a rise points to a release.',
    unit: 'ms',
    width,
    queries: {
      '{{route}}': meanWork(matchers, 'route', '$__rate_interval'),
      '{{route}}, a day before': meanWork(matchers, 'route', '$__rate_interval', '1d'),
    },
  });
