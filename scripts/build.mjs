// Compiles src/ into dist/, writes the providers' addresses, the built-in page and the list of probes, and bundles the agent.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { bundleAgent } from './bundle-agent.mjs';
import { manifestSource, readProbes } from './probe-manifest.mjs';

const path = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));

rmSync(path('dist'), { recursive: true, force: true });
execFileSync(process.execPath, [path('node_modules/typescript/bin/tsc'), '-p', path('.')], { stdio: 'inherit' });
chmodSync(path('dist/cli/main.js'), 0o755);

const providers = await (await import('@pydantic/genai-prices')).waitForUpdate();
writeFileSync(
  path('dist/observe/llm/addresses.json'),
  JSON.stringify(providers.map(({ id, api_pattern }) => [id, api_pattern])),
);

const bundle = (entry) =>
  buildSync({ entryPoints: [path(`src/report/page/browser/${entry}`)], bundle: true, minify: true, write: false })
    .outputFiles[0].text;
const uplotLicence = `/*! uPlot\n${readFileSync(path('node_modules/uplot/LICENSE'), 'utf8')}*/\n`;
const assets = {
  html: readFileSync(path('src/report/page/browser/index.html'), 'utf8'),
  js: uplotLicence + bundle('main.ts'),
  css: bundle('page.css'),
};
mkdirSync(path('dist/report/page'), { recursive: true });
writeFileSync(path('dist/report/page/assets.json'), JSON.stringify(assets));

const { SCHEMA } = await import('../dist/check/suite/schema.js');
const schema = { $schema: 'http://json-schema.org/draft-07/schema#', ...SCHEMA };
writeFileSync(path('dist/check.schema.json'), JSON.stringify(schema, null, 2));

const probes = readProbes(path('src'), path('dist'));
writeFileSync(path('dist/observe/probes/manifest.js'), manifestSource(probes));

await bundleAgent(path('src'), path('dist'), probes);
