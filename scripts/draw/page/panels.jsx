// Stand-ins for Grafana's panel plugins, which are not published. Each hands its data to Grafana's own component.
import * as data from '@grafana/data';
import * as ui from '@grafana/ui';
import { fieldOption } from './runtime.js';

const CUSTOM = {
  drawStyle: 'line',
  fillOpacity: 0,
  lineWidth: 1,
  showPoints: 'never',
  thresholdsStyle: undefined,
  axisSoftMax: undefined,
  hideFrom: undefined,
  width: undefined,
};

function Values({ panel, children, ...layout }) {
  const { fieldConfig, options, replaceVariables, width, height, renderCounter } = panel;
  const theme = ui.useTheme2();
  const getValues = () =>
    data.getFieldDisplayValues({
      data: panel.data.series,
      reduceOptions: options.reduceOptions,
      fieldConfig,
      replaceVariables,
      theme,
    });
  return (
    <ui.VizRepeater
      {...{ width, height, renderCounter, getValues, ...layout }}
      source={panel.data}
      orientation={options.orientation}
      getAlignmentFactors={data.getDisplayValueAlignmentFactors}
      renderValue={({ value, ...box }) => children(value, { ...box, theme })}
    />
  );
}

function Stat(panel) {
  const textMode = panel.fieldConfig.defaults.displayName ? 'value_and_name' : 'auto';
  return (
    <Values panel={panel} autoGrid itemSpacing={3}>
      {({ display }, box) => <ui.BigValue {...panel.options} {...box} textMode={textMode} value={display} />}
    </Values>
  );
}

function Bars(panel) {
  const { minVizHeight, maxVizHeight, displayMode, namePlacement, text } = panel.options;
  return (
    <Values panel={panel} itemSpacing={10} minVizHeight={minVizHeight} maxVizHeight={maxVizHeight}>
      {({ display, field, view, colIndex }, box) => (
        <ui.BarGauge
          {...{ ...box, field, displayMode, namePlacement, text }}
          value={display}
          display={view?.getFieldDisplayProcessor(colIndex)}
          showUnfilled
        />
      )}
    </Values>
  );
}

function Lines({ data: { series, structureRev }, timeRange, width, height, options }) {
  if (!series.some((frame) => frame.length > 0)) return 'No data';
  return (
    <ui.TimeSeries
      {...{ timeRange, width, height, structureRev }}
      frames={series}
      legend={options.legend}
      timeZone="utc"
    />
  );
}

const Rows = ({ data: { series }, width, height, options }) =>
  series[0] ? <ui.Table data={series[0]} width={width} height={height} initialSortBy={options.sortBy} /> : 'No data';

const PANELS = {
  stat: Stat,
  bargauge: Bars,
  timeseries: Lines,
  table: Rows,
  heatmap: () => 'The heatmap is not drawn here.',
};

export function pluginFor(id) {
  const plugin = new data.PanelPlugin(PANELS[id]).useFieldConfig({
    standardOptions: id === 'timeseries' ? { color: { defaultValue: { mode: 'palette-classic' } } } : {},
    useCustomConfig(builder) {
      for (const [name, defaultValue] of Object.entries(CUSTOM))
        builder.addCustomEditor(fieldOption(name, undefined, { defaultValue }));
    },
  });
  plugin.meta = { id, info: { version: '1' } };
  return plugin;
}
