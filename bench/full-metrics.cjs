// A process whose every metric is at its cap. It times the gaps between turns of its event loop.
// The bundle keeps its metrics to itself, so this runs the same agent from its separate modules.
require('../dist/agent/preload').preload();
const server = require('node:http').createServer();
server.listen(0, '127.0.0.1', () => setTimeout(() => process.send(0), 200));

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
