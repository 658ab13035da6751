// Stands in for Grafana's server: it serves the page, and turns Prometheus's answers into data frames.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';
import { json } from 'node:stream/consumers';
import { build } from 'esbuild';

export const DASHBOARDS = ['overview', 'route', 'cost'];
// Grafana measures its labels in Inter, which its server would provide.
const FONT = [400, 500]
  .map(
    (weight) => `@font-face { font-family: Inter; font-weight: ${weight}; src: local(Inter), local("DejaVu Sans"); }`,
  )
  .join('');

async function bundle(root) {
  const { outputFiles } = await build({
    absWorkingDir: join(root, 'scripts/draw'),
    entryPoints: ['page/main.jsx'],
    outdir: 'page',
    write: false,
    bundle: true,
    jsx: 'automatic',
    logLevel: 'error',
    define: { global: 'window', 'process.env.NODE_ENV': '"production"' },
    loader: { '.svg': 'empty', '.ttf': 'empty' },
    // Grafana's packages import these, and a dashboard uses none of them.
    external: ['fs', 'path', 'stream'],
    alias: {
      'react-custom-scrollbars-2': './page/scrollbars.js',
      'react-router-dom-v5-compat': 'react-router-dom',
      '@grafana/assistant': 'lodash/noop',
    },
  });
  return Object.fromEntries(outputFiles.map(({ path, text }) => [extname(path), text]));
}

function frameOf({ refId, legendFormat }, resultType, step, { metric, value, values = [value] }) {
  const legend = legendFormat.replaceAll(/\{\{(\w+)\}\}/g, (_, label) => metric[label] ?? '');
  const fields = [
    { name: 'Time', type: 'time', config: { interval: step * 1000 } },
    { name: 'Value', type: 'number', labels: metric, config: { displayNameFromDS: legend || undefined } },
  ];
  return {
    schema: { refId, fields, meta: { type: 'timeseries-multi', custom: { resultType } } },
    data: { values: [values.map(([time]) => time * 1000), values.map(([, text]) => Number(text))] },
  };
}

async function runQuery(prometheus, scrapeSeconds, target, from, to) {
  const step = Math.max(scrapeSeconds, Math.round(target.intervalMs / 1000));
  const seconds = { range: Math.round(to - from), rate_interval: Math.max(4 * scrapeSeconds, step + scrapeSeconds) };
  const query = target.expr.replaceAll(/\$__(range|rate_interval)\b/g, (_, name) => `${seconds[name]}s`);
  const [path, times] = target.instant
    ? ['query', { time: to }]
    : ['query_range', { start: from - (from % step), end: to, step }];
  const reply = await fetch(`${prometheus}/api/v1/${path}`, {
    method: 'POST',
    body: new URLSearchParams({ query, ...times }),
  });
  const { data, error } = await reply.json();
  if (error) throw new Error(`${error}\n${query}`);
  return [target.refId, { frames: data.result.map((series) => frameOf(target, data.resultType, step, series)) }];
}

export async function startBackEnd(root, prometheus, scrapeSeconds) {
  const assets = await bundle(root);
  const pageOf = (
    name,
  ) => `<!doctype html><meta charset="utf-8"><style>${assets['.css']}</style><div id="root"></div><style>${FONT}</style>
    <script>
      window.process = { env: {} };
      window.grafanaBootData = { user: {}, navTree: [], settings: { featureToggles: {} } };
      window.dashboard = ${readFileSync(join(root, `dashboards/${name}.json`), 'utf8')};
    </script><script src="/main.js"></script>`;

  async function answer(req) {
    const path = req.url.split('?')[0].slice(1);
    if (DASHBOARDS.includes(path)) return ['text/html', pageOf(path)];
    if (path === 'main.js') return ['text/javascript', assets['.js']];
    const resource = /\/resources(\/api\/.*)/.exec(req.url)?.[1];
    if (resource) return ['application/json', await (await fetch(prometheus + resource)).text()];
    if (path !== 'api/ds/query') return ['text/plain', ''];
    const { queries, from, to } = await json(req);
    const results = await Promise.all(
      queries.map((target) => runQuery(prometheus, scrapeSeconds, target, from / 1000, to / 1000)),
    );
    return ['application/json', JSON.stringify({ results: Object.fromEntries(results) })];
  }

  const server = createServer(async (req, res) => {
    const [type, body] = await answer(req);
    res.writeHead(200, { 'content-type': type }).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}
