import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import { DATASOURCE } from './panels';

export function labelVariable(name: string, selector: string): dashboard.QueryVariableBuilder {
  return new dashboard.QueryVariableBuilder(name)
    .label(name[0]!.toUpperCase() + name.slice(1))
    .datasource(DATASOURCE)
    .query(`label_values(${selector}, ${name})`)
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboard.VariableSort.AlphabeticalAsc);
}

const many = (variable: dashboard.QueryVariableBuilder): dashboard.QueryVariableBuilder =>
  variable.multi(true).includeAll(true).allValue('.+').current({ text: 'All', value: '$__all' });

/** What every dashboard has: its variables, and links to the others. */
export function frame(name: string, title: string, description: string): dashboard.DashboardBuilder {
  return new dashboard.DashboardBuilder(`postcancel / ${title}`)
    .uid(`postcancel-${name}`)
    .description(description)
    .tags(['postcancel'])
    .readonly()
    .refresh('1m')
    .time({ from: 'now-1h', to: 'now' })
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .link(
      new dashboard.DashboardLinkBuilder('postcancel')
        .type(dashboard.DashboardLinkType.Dashboards)
        .tags(['postcancel'])
        .includeVars(true)
        .keepTime(true),
    )
    .withVariable(new dashboard.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'))
    .withVariable(many(labelVariable('job', 'post_cancel_agent_start_time_seconds').label('Service')))
    .withVariable(many(labelVariable('instance', 'post_cancel_agent_start_time_seconds{job=~"$job"}')));
}

/** For panels that are empty for most users. They are not queried until the row is opened. */
export function foldedRow(title: string, panels: Builder<dashboard.Panel>[]): dashboard.RowBuilder {
  const row = new dashboard.RowBuilder(title);
  for (const panel of panels) row.withPanel(panel);
  return row;
}
