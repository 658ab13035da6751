// Stands in for Grafana's step from a dashboard's JSON to a scene.
import { createTheme, ThemeContext } from '@grafana/data';
import { initPluginTranslations } from '@grafana/i18n';
import { setPluginImportUtils } from '@grafana/runtime';
import * as scenes from '@grafana/scenes';
import { GlobalStyles } from '@grafana/ui';
import { createRoot } from 'react-dom/client';
import { MemoryRouter } from 'react-router-dom';
import { pluginFor } from './panels.jsx';
import { provideServices } from './runtime.js';

const asked = Object.fromEntries(new URLSearchParams(location.search));

function variableOf({ type, name, label, query, current, multi, includeAll, ...rest }) {
  if (type === 'textbox') return new scenes.TextBoxVariable({ name, label, value: query });
  if (type === 'datasource') return new scenes.DataSourceVariable({ name, label, pluginId: query });
  const { datasource, allValue, sort } = rest;
  return new scenes.QueryVariable({
    name,
    label,
    query,
    datasource,
    allValue,
    sort,
    includeAll,
    isMulti: multi,
    ...current,
    ...(asked[name] && { value: asked[name], text: asked[name] }),
  });
}

const runners = [];

function gridItemOf({
  gridPos: { x, y, w, h },
  type,
  title,
  options,
  fieldConfig,
  datasource,
  targets,
  transformations,
  panels,
}) {
  if (type === 'row')
    return new scenes.SceneGridRow({
      title,
      y,
      isCollapsed: true,
      children: panels.map(() => new scenes.SceneGridItem({})),
    });
  const runner = new scenes.SceneQueryRunner({ datasource, queries: targets, maxDataPoints: 200 });
  const $data = transformations ? new scenes.SceneDataTransformer({ $data: runner, transformations }) : runner;
  runners.push($data);
  const body = new scenes.VizPanel({ pluginId: type, title, options, fieldConfig, $data });
  return new scenes.SceneGridItem({ x, y, width: w, height: h, body });
}

async function draw({ templating, panels, links }) {
  const theme = createTheme();
  await document.fonts.load('14px Inter').catch(() => {});
  await initPluginTranslations('postcancel', [scenes.loadResources]);
  provideServices(theme, () => scene);
  setPluginImportUtils({ getPanelPluginFromCache: pluginFor, importPanelPlugin: async (id) => pluginFor(id) });
  const scene = new scenes.EmbeddedScene({
    $timeRange: new scenes.SceneTimeRange({ from: asked.from, to: asked.to }),
    $variables: new scenes.SceneVariableSet({ variables: templating.list.map((variable) => variableOf(variable)) }),
    controls: [new scenes.VariableValueSelectors({})],
    body: new scenes.SceneGridLayout({ isLazy: false, children: panels.map((panel) => gridItemOf(panel)) }),
  });
  window.isDrawn = () => runners.every(({ state }) => state.data?.state === 'Done');
  window.links = () => links.filter(({ url }) => url).map(({ url }) => scenes.sceneGraph.interpolate(scene, url));
  createRoot(document.querySelector('#root')).render(
    <MemoryRouter>
      <ThemeContext.Provider value={theme}>
        <GlobalStyles />
        <div
          style={{
            display: 'flex',
            padding: 12,
            minHeight: 64 + 38 * Math.max(...panels.map(({ gridPos: { y, h } }) => y + h)),
          }}
        >
          <scene.Component model={scene} />
        </div>
      </ThemeContext.Provider>
    </MemoryRouter>,
  );
}

void draw(window.dashboard);
