import * as bargauge from '@grafana/grafana-foundation-sdk/bargauge';
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import type * as table from '@grafana/grafana-foundation-sdk/table';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

export const DATASOURCE = { type: 'prometheus', uid: '$datasource' };
export const GRACE_MS = 50;

export interface Panel {
  title: string;
  description: string;
  unit: string;
  /** Of the grid's 24 columns. */
  width: number;
  /** By legend. */
  queries: Record<string, string>;
}

type Builder =
  stat.PanelBuilder | timeseries.PanelBuilder | bargauge.PanelBuilder | heatmap.PanelBuilder | table.PanelBuilder;
type Shape = (query: prometheus.DataqueryBuilder) => prometheus.DataqueryBuilder;

export function fill<Made extends Builder>(
  builder: Made,
  { title, description, unit, width, queries }: Panel,
  height: number,
  shape: Shape,
): Made {
  builder.title(title).description(description).unit(unit).span(width).height(height).datasource(DATASOURCE);
  for (const [index, [legend, expr]] of Object.entries(queries).entries()) {
    builder.withTarget(
      shape(
        new prometheus.DataqueryBuilder()
          .datasource(DATASOURCE)
          .refId('ABCDEF'[index]!)
          .expr(expr)
          .legendFormat(legend),
      ),
    );
  }
  return builder;
}

const redAbove = (value: number): dashboard.ThresholdsConfigBuilder =>
  new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps([
    { value: null, color: 'green' },
    { value, color: 'red' },
  ]);

const fixed = (colour: string): dashboard.FieldColorBuilder =>
  new dashboard.FieldColorBuilder().mode(dashboard.FieldColorModeId.Fixed).fixedColor(colour);
const latest = (): common.ReduceDataOptionsBuilder => new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']);

/** One number. It is red from `badFrom`, if that is given. */
export function figure(panel: Panel, badFrom?: number): stat.PanelBuilder {
  const built = fill(new stat.PanelBuilder(), panel, 4, (query) => query.instant())
    .reduceOptions(latest())
    .graphMode(common.BigValueGraphMode.None);
  return badFrom === undefined ? built.colorScheme(fixed('text')) : built.thresholds(redAbove(badFrom));
}

/** Lines over time, with a dashed one at `limit`, if that is given. */
export function chart(panel: Panel, limit?: number): timeseries.PanelBuilder {
  const built = fill(new timeseries.PanelBuilder(), panel, 8, (query) => query.range())
    .min(0)
    // With only zeros, Grafana would scale the axis to 100.
    .axisSoftMax(panel.unit === 'currencyUSD' ? 0.01 : 1)
    .overrideByName('none', [{ id: 'custom.hideFrom', value: { legend: true, tooltip: false, viz: false } }])
    .fillOpacity(10)
    .lineWidth(2)
    .showPoints(common.VisibilityMode.Never)
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    )
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    );
  if (limit === undefined) return built;
  return built
    .thresholds(redAbove(limit))
    .thresholdsStyle(new common.GraphThresholdsStyleConfigBuilder().mode(common.GraphThresholdsStyleMode.Dashed));
}

const BARS = 6;

/** The largest few, as bars. */
export function ranking(panel: Panel): bargauge.PanelBuilder {
  const queries = Object.fromEntries(
    Object.entries(panel.queries).map(([legend, expr]) => [legend, `sort_desc(topk(${BARS}, ${expr}))`]),
  );
  return (
    fill(new bargauge.PanelBuilder(), { ...panel, queries }, 10, (query) => query.instant())
      .reduceOptions(latest())
      // Without it, a lone bar has no name.
      .displayName(Object.keys(queries)[0]!.replaceAll(/\{\{(\w+)\}\}/g, '${__field.labels.$1}'))
      .min(0)
      .noValue('None')
      .orientation(common.VizOrientation.Horizontal)
      .displayMode(common.BarGaugeDisplayMode.Basic)
      // Left to itself, Grafana gives two bars half of the panel each.
      .sizing(common.BarGaugeSizing.Manual)
      .minVizHeight(40)
      .maxVizHeight(48)
      // At the left, a route's name would be cut short.
      .namePlacement(common.BarGaugeNamePlacement.Top)
      .text(new common.VizTextDisplayOptionsBuilder().titleSize(14).valueSize(16))
      .colorScheme(fixed('orange'))
  );
}

/** The dashboard of one route of one service, whose labels stand under this path of Grafana's variables. */
export const routeUrl = (labels: string): string =>
  `/d/postcancel-route?\${datasource:queryparam}&var-job=\${${labels}.job:percentencode}&var-route=\${${labels}.route:percentencode}&\${__url_time_range}`;

/** Each bar opens its route's dashboard. */
export const routeRanking = (panel: Panel): bargauge.PanelBuilder =>
  ranking(panel).dataLinks([new dashboard.DashboardLinkBuilder('Open this route').url(routeUrl('__field.labels'))]);

/** Each bar narrows the overview to its service. */
export const serviceRanking = (panel: Panel): bargauge.PanelBuilder =>
  ranking(panel).dataLinks([
    new dashboard.DashboardLinkBuilder('Show only this service').url(
      '/d/postcancel-overview?${datasource:queryparam}&var-job=${__field.labels.job:percentencode}&${__url_time_range}',
    ),
  ]);

export function buckets(panel: Panel): heatmap.PanelBuilder {
  return fill(new heatmap.PanelBuilder(), panel, 8, (query) => query.range().format(prometheus.PromQueryFormat.Heatmap))
    .calculate(false)
    .maxDataPoints(60)
    .yAxis(new heatmap.YAxisConfigBuilder().unit(panel.unit))
    .cellValues(new heatmap.CellValuesBuilder().unit('reqps'));
}
