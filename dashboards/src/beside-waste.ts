import type * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';
import { chart } from './panels';
import { meanWork, orNone, rate } from './promql';

/** By service for a fleet, or by kind for a route. */
type Label = 'job' | 'kind';

const by = (label: Label, query: string): Record<string, string> => ({ [`{{${label}}}`]: orNone(query, label) });

export const heldChart = (matchers: string, label: Label, width: number): timeseries.PanelBuilder =>
  chart({
    title: `Held resources by ${label === 'job' ? 'service' : label}`,
    description: 'Idle files, connections, subscriptions and listeners that cancelled requests have not released.',
    unit: 'short',
    width,
    queries: by(label, `sum by (${label}) (post_cancel_held{${matchers}})`),
  });

/** What is not waste. */
export const besideWaste = (matchers: string, label: Label): timeseries.PanelBuilder[] => [
  chart({
    title: 'Stopped by the agent',
    description: 'Tasks that stop mode aborted or refused, each second.',
    unit: 'cps',
    width: 8,
    queries: by(label, rate('post_cancel_stopped_total', matchers, label)),
  }),
  chart({
    title: 'Shared work',
    description: 'Seconds, for each second, of work that outlived its request and that others needed. It is not waste.',
    unit: 's',
    width: 8,
    queries: by(label, rate('post_cancel_shared_seconds_total', matchers, label)),
  }),
  chart({
    title: 'Background work',
    description: 'Seconds, for each second, of calls that ran on after a good answer. It is not waste.',
    unit: 's',
    width: 8,
    queries: by(label, rate('post_response_task_seconds_total', matchers, label)),
  }),
];

export const againstYesterday = (matchers: string, width: number): timeseries.PanelBuilder =>
  chart({
    title: 'Post-cancel work for each cancel',
    description:
      'The mean post-cancel work of a request, now and a day before. It does not depend on traffic, so a rise points to a release.',
    unit: 'ms',
    width,
    queries: {
      now: meanWork(matchers, '', '$__rate_interval'),
      'a day before': meanWork(matchers, '', '$__rate_interval', '1d'),
    },
  });
