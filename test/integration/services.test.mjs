// Open-source services from npm, which an operator only runs.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { APPS, PRELOAD_BY_PATH, project } from '../support/apps.mjs';
import { Host } from '../support/host.mjs';
import { freePort, needsRuntime, start } from '../support/processes.mjs';
import { startUpstream } from '../support/upstream.mjs';

const SERVICES = {
  'Node-RED': {
    files: (upstream) => ({
      'package.json': '{}',
      'settings.js': `module.exports = { uiHost: '127.0.0.1', flowFile: 'flows.json', httpAdminRoot: false, telemetry: { enabled: false, updateNotification: false },
        externalModules: { autoInstall: false, palette: { allowInstall: false } } };`,
      'flows.json': JSON.stringify([
        { id: 'tab', type: 'tab' },
        { id: 'in', z: 'tab', type: 'http in', url: '/items/:name', method: 'get', wires: [['call']] },
        {
          id: 'call',
          z: 'tab',
          type: 'http request',
          method: 'GET',
          ret: 'txt',
          url: `${upstream}/{{req.params.name}}`,
          wires: [['out']],
        },
        { id: 'out', z: 'tab', type: 'http response' },
      ]),
    }),
    args: (cwd, port) => [
      join(APPS, 'node-red/red.js'),
      '--userDir',
      cwd,
      '--settings',
      join(cwd, 'settings.js'),
      '--port',
      port,
    ],
    started: /Started flows/,
    path: (name) => `/items/${name}`,
    finding: {
      route: '/items/:name',
      librarySite: expect.stringMatching(/^@node-red\/nodes@[\d.]+\/.*httprequest\.js:\d+$/),
    },
  },
  Verdaccio: {
    files: (upstream) => ({
      'config.yaml': JSON.stringify({
        storage: './storage',
        web: { enable: false },
        uplinks: { local: { url: upstream, cache: false } },
        packages: { '**': { access: '$all', proxy: 'local' } },
        log: { type: 'stdout', level: 'warn' },
      }),
    }),
    args: (cwd, port) => [
      join(APPS, 'verdaccio/bin/verdaccio'),
      '--config',
      join(cwd, 'config.yaml'),
      '--listen',
      `127.0.0.1:${port}`,
    ],
    started: /http address/,
    path: (name) => `/${name}`,
    finding: { librarySite: expect.stringMatching(/^@?verdaccio\S*@[\d.]+\/\S+:\d+$/) },
  },
};

const manifest = ({ path, released }, res) =>
  (path.startsWith('/hold') ? released : Promise.resolve()).then(() =>
    res
      .writeHead(200, { 'content-type': 'application/json' })
      .end(JSON.stringify({ name: path.slice(1), versions: {}, 'dist-tags': {}, time: {} })),
  );

test.for(Object.keys(SERVICES))(
  '%s answers the same under the agent, and a disconnect is located',
  { timeout: 120_000 },
  async (name, context) => {
    const service = SERVICES[name];
    const upstream = await startUpstream({ '': manifest });
    async function launch(flags) {
      const [cwd, port, agentPort] = [project(service.files(upstream.url)), await freePort(), await freePort()];
      const env = {
        PATH: process.env.PATH,
        HOME: cwd,
        POSTCANCEL_PORT: agentPort,
        NODE_RED_DISABLE_TELEMETRY: 'true',
      };
      const host = new Host({
        ...start(needsRuntime(context, 'node24'), [...flags, ...service.args(cwd, port)], { cwd, env }),
        port,
        agentPort,
        upstream,
      });
      await host.until(() => service.started.test(host.output.stdout));
      return host;
    }
    const [watched, bare] = [await launch(PRELOAD_BY_PATH), await launch([])];
    const answers = (host) =>
      Promise.all(
        ['a', 'b', 'c', 'a/b/c/d'].map(async (item) => {
          const reply = await fetch(host.url + service.path(item));
          return [reply.status, (await reply.text()).replace(/"_rev": ?"[^"]*"/, '')];
        }),
      );
    const expected = await answers(bare);
    expect(expected[0][0]).toBe(200);
    for (let round = 0; round < 3; round++) expect(await answers(watched)).toEqual(expected);
    expect([await watched.findings(), await watched.metric('post_cancel_agent_errors_total')]).toEqual([[], 0]);

    // The client library is several promises away from its caller, whose line the second leak gives.
    for (const leaks of [1, 2]) {
      await watched.leave(service.path(`hold-${leaks}`));
      await watched.reaches('orphaned_tasks', { kind: 'http' }, leaks);
    }
    expect(await watched.findings()).toMatchObject([
      { ...service.finding, count: 2, site: null, advice: expect.stringContaining('This call is made inside') },
    ]);
  },
);
