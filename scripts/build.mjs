// Compiles src/ into dist/, writes the providers' addresses and the built-in page as JSON modules, and bundles the agent.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, buildSync } from 'esbuild';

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

// Finding and reading some 140 files would double what the agent adds to start-up. Its modules still run only when needed.
const generatedJson = {
  name: 'generated JSON',
  setup: ({ onResolve }) =>
    onResolve({ filter: /\.json$/ }, ({ path: name, resolveDir }) => ({
      path: relative(path('src/agent'), join(resolveDir, name)).replaceAll(sep, '/'),
      external: true,
    })),
};
const { outputFiles } = await build({
  absWorkingDir: path('src'),
  entryPoints: ['agent/shared.ts'],
  bundle: true,
  write: false,
  platform: 'node',
  target: 'node20',
  packages: 'external',
  minifyWhitespace: true,
  lineLimit: 160,
  plugins: [generatedJson],
});
const [agent] = outputFiles;

// V8 specialises code by where it stands, so private fields that share theirs are all slow. Each gets a copy.
const fieldClass = /function privateField\(\)\{\s*return\s*(class[^]*?=\s*value\s*\}\s*\})\s*\}/.exec(agent.text)[1];
const text = agent.text.replaceAll(/(?<=[=:]\s*)privateField\(\s*\)/g, () => fieldClass);

// esbuild renames a class that mentions itself, and hosts see these names.
writeFileSync(path('dist/agent/shared.js'), text.replaceAll(/\b_(CancelError|ScopeError|ExecutionScope)\b/g, '$1'));
