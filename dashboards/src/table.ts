import * as common from '@grafana/grafana-foundation-sdk/common';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as table from '@grafana/grafana-foundation-sdk/table';
import { fill, type Panel, routeUrl } from './panels';

export interface Column {
  title: string;
  width?: number;
  unit?: string;
}

export const SERVICE_COLUMN: Column = { title: 'Service', width: 140 };

/**
 * One row for each set of labels, from any number of queries. `columns` are by label, or by `Value #A` and so on for
 * the queries. Labels keep their own names as fields, so that a link can use them.
 */
export function rows(
  panel: Panel,
  columns: Record<string, Column>,
  sortBy: string,
  height: number,
): table.PanelBuilder {
  const built = fill(new table.PanelBuilder(), panel, height, (query) =>
    query.instant().format(prometheus.PromQueryFormat.Table),
  )
    .noValue('None')
    .sortBy([new common.TableSortByFieldStateBuilder().displayName(columns[sortBy]!.title).desc(true)])
    .withTransformation({ id: 'merge', options: {} })
    .withTransformation({
      id: 'organize',
      options: {
        excludeByName: { Time: true },
        indexByName: Object.fromEntries(Object.keys(columns).map((name, index) => [name, index])),
      },
    });
  for (const [name, { title, width, unit }] of Object.entries(columns)) {
    const properties = {
      displayName: title,
      'custom.width': width,
      unit,
      noValue: unit && '–',
      links: name === 'route' ? [{ title: 'Open this route', url: routeUrl('__data.fields') }] : undefined,
    };
    built.overrideByName(
      name,
      Object.entries(properties).flatMap(([id, value]) => (value === undefined ? [] : [{ id, value }])),
    );
  }
  return built;
}
