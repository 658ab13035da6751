// Writes the dashboards and the alert rules from dashboards/src. With --check, fails if a committed file is stale.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const path = (relative) => fileURLToPath(new URL(`../${relative}`, import.meta.url));
const outfile = path('node_modules/.cache/dashboards.cjs');

buildSync({ entryPoints: [path('dashboards/src/index.ts')], outfile, bundle: true, platform: 'node' });
for (const [name, text] of Object.entries(createRequire(import.meta.url)(outfile).files)) {
  const file = path(`dashboards/${name}`);
  if (!process.argv.includes('--check')) {
    writeFileSync(file, text);
  } else if (!existsSync(file) || readFileSync(file, 'utf8') !== text) {
    console.error(`dashboards/${name} is stale. Run: npm run dashboards`);
    process.exitCode = 1;
  }
}
