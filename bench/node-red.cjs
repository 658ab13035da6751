// Node-RED as it comes from npm, with one flow that passes a request on to the upstream.
const { subscribe } = require('node:diagnostics_channel');
const { mkdtempSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

const { UPSTREAM, SCRATCH } = process.env;
const folder = mkdtempSync(join(SCRATCH, 'node-red-'));
const settings = {
  uiHost: '127.0.0.1',
  flowFile: 'flows.json',
  httpAdminRoot: false,
  telemetry: { enabled: false, updateNotification: false },
  externalModules: { autoInstall: false, palette: { allowInstall: false } },
};
const flow = [
  { id: 'tab', type: 'tab' },
  { id: 'in', z: 'tab', type: 'http in', url: '/items/:name', method: 'get', wires: [['call']] },
  {
    id: 'call',
    z: 'tab',
    type: 'http request',
    method: 'GET',
    persist: true,
    url: `${UPSTREAM}/now`,
    wires: [['out']],
  },
  { id: 'out', z: 'tab', type: 'http response' },
];
writeFileSync(join(folder, 'settings.js'), `module.exports = ${JSON.stringify(settings)}`);
writeFileSync(join(folder, 'flows.json'), JSON.stringify(flow));

let served = 0;
subscribe('http.server.response.finish', ({ response }) => (served += Number(response.statusCode === 200)));
process.on('disconnect', () => process.exit());
process.on('message', () => {
  const { user, system } = process.cpuUsage();
  process.send({ cpuMs: (user + system) / 1000, served });
});

const RED = '../test/libraries/apps/node_modules/node-red';
process.argv.push('--userDir', folder, '--settings', join(folder, 'settings.js'), '--port', process.env.PORT);
require(`${RED}/red.js`);
require(RED).events.once('flows:started', () => setTimeout(() => process.send(Number(process.env.PORT)), 500));
