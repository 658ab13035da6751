// The services that Grafana's packages expect of the application around them.
import * as data from '@grafana/data';
import { PrometheusDatasource } from '@grafana/prometheus';
import * as runtime from '@grafana/runtime';
import { sceneGraph } from '@grafana/scenes';
import { from, map } from 'rxjs';

const SETTINGS = {
  uid: 'prometheus',
  type: 'prometheus',
  name: 'Prometheus',
  access: 'proxy',
  url: '',
  jsonData: { timeInterval: '60s' },
  meta: { id: 'prometheus', info: { logos: {} } },
};

async function send(config) {
  const isQuery = config.url.includes('/ds/query');
  const search = new URLSearchParams(isQuery ? {} : { ...config.params, ...config.data });
  const reply = await fetch(
    `${config.url}?${search}`,
    isQuery ? { method: 'POST', body: JSON.stringify(config.data) } : {},
  );
  return { config, ok: reply.ok, status: reply.status, headers: reply.headers, data: await reply.json() };
}

export const fieldOption = (id, process = data.identityOverrideProcessor, more = {}) => ({
  id,
  name: id,
  path: id,
  process,
  shouldApply: () => true,
  ...more,
});

export function provideServices(theme, currentScene) {
  const templates = {
    replace: (text, scoped, format) => sceneGraph.interpolate(currentScene(), text, scoped, format),
    containsTemplate: (text) => text.includes('$'),
    getVariables: () => [],
    getAdhocFilters: () => [],
  };
  Object.assign(runtime.config, { theme2: theme, buildInfo: { version: '13.0.0' } });
  runtime.setAppEvents(new data.EventBusSrv());
  runtime.setBackendSrv({ fetch: (config) => from(send(config)) });
  runtime.setTemplateSrv(templates);
  const prometheus = new PrometheusDatasource(SETTINGS, templates);
  runtime.setDataSourceSrv({
    get: async () => prometheus,
    getInstanceSettings: () => SETTINGS,
    getList: () => [SETTINGS],
  });
  runtime.setRunRequest((source, request, query = (one) => source.query(one)) =>
    from(query(request)).pipe(
      map((reply) => ({ request, state: 'Done', series: reply.data, timeRange: request.range })),
    ),
  );
  const { mergeTransformer, organizeFieldsTransformer } = data.standardTransformers;
  data.standardTransformersRegistry.setInit(() =>
    [mergeTransformer, organizeFieldsTransformer].map((one) => ({
      id: one.id,
      name: one.id,
      transformation: async () => one,
    })),
  );
  data.standardFieldConfigEditorRegistry.setInit(() => [
    ...['unit', 'noValue', 'color', 'mappings', 'thresholds', 'links'].map((id) => fieldOption(id)),
    fieldOption('min', data.numberOverrideProcessor, { shouldApply: ({ type }) => type === 'number' }),
    fieldOption('displayName', data.displayNameOverrideProcessor, { settings: { expandTemplateVars: true } }),
  ]);
}
