// A process whose metrics and findings are all at their caps. It times the gaps between turns of its event loop.
// The bundle keeps its metrics to itself, so this runs the same agent from its separate modules.
require('../dist/agent/preload').preload();
const registry = new (require('prom-client').Registry)();
require('../dist/report/metrics/prometheus').addTo(registry);
// Only its length is sent: writing the text is the host's own work.
const server = require('node:http').createServer(async (_, res) => res.end(String((await registry.metrics()).length)));
server.listen(0, '127.0.0.1', () => setTimeout(() => process.send(server.address().port), 200));

for (const family of require('../dist/report/metrics/catalogue').families) {
  if (!family.labelNames.includes('route')) continue;
  for (let index = 0; index < 4000; index++) {
    const labels = family.labelNames.map((name) =>
      name === 'route' ? `/api/v1/some/route/:id/number-${index}` : `a-${name}`,
    );
    if (family.type === 'histogram') family.observe(labels, index);
    else family.add(labels, index / 7);
  }
}

const { findings, backgroundFindings } = require('../dist/report/findings/store');
for (let index = 0; index < 1000; index++) {
  const site = index % 10 < 2 ? null : `/app/src/routes/some-route.js:${index}:7`;
  const call = { route: `/api/v1/route-${Math.floor(index / 10)}`, procedure: null, kind: 'http', target: 'a-target' };
  const place = { ...call, key: String(index), operation: 'GET', site, librarySite: null, held: false, late: false };
  const advice = { text: 'Some advice. '.repeat(12), problem: 'Some advice.', change: null };
  const causes = { 'no-signal': { count: index + 1, ms: index * 70, advice } };
  const stop = { setting: `POSTCANCEL_STOP=${call.route}`, thenWrites: [] };
  (index % 2 ? findings : backgroundFindings).add(place, { causes, stop });
}

// In a service the series come over hours, and would long have left the young generation.
globalThis.gc();

let timing = false;
let longest = 0;

function turn(previous) {
  const now = performance.now();
  longest = Math.max(longest, now - previous);
  if (timing) setImmediate(turn, now);
}

process.on('disconnect', () => process.exit());
process.on('message', (message) => {
  timing = message === 'start';
  process.send(longest);
  longest = 0;
  if (timing) turn(performance.now());
});
