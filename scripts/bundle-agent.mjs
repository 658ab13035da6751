// Finding and reading some 200 files would double what the agent adds to start-up, so they are bundled. Every launcher
// that inherits NODE_OPTIONS parses shared.js, so that holds only the preload. The rest is in serving.js.
import { readFileSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { build } from 'esbuild';

const ENTRY = 'agent/shared.ts';
const PRELOADED = [
  ENTRY,
  'agent/preload.ts',
  'observe/probes/libraries/fastify.ts',
  'observe/probes/platform/stdio/index.ts',
];
const PRIVATE_FIELD = 'base/private-field.ts';

export async function bundleAgent(src, dist) {
  const nameOf = (file, from = src) => relative(from, file).replaceAll(sep, '/');
  const generatedJson = {
    name: 'generated JSON',
    setup: ({ onResolve }) =>
      onResolve({ filter: /\.json$/ }, ({ path, resolveDir }) => ({
        path: nameOf(join(resolveDir, path), join(src, 'agent')),
        external: true,
      })),
  };
  const bundle = (options, ...plugins) =>
    build({
      absWorkingDir: src,
      bundle: true,
      write: false,
      platform: 'node',
      target: 'node20',
      packages: 'external',
      banner: { js: '"use strict";' },
      minifyWhitespace: true,
      lineLimit: 160,
      plugins: [generatedJson, ...plugins],
      ...options,
    });

  const { inputs } = (await bundle({ entryPoints: [ENTRY], metafile: true })).metafile;
  const importsOf = (file) => inputs[file].imports.filter(({ external }) => !external);
  const early = new Set(PRELOADED);
  for (const file of early)
    for (const { path, kind } of importsOf(file)) if (kind === 'import-statement') early.add(path);
  const late = new Set(Object.keys(inputs).filter((file) => !early.has(file)));

  /** Each export is copied once, since a getter would slow every request. */
  function standIn(file, other) {
    const source = readFileSync(join(src, file), 'utf8');
    if (early.has(file) && /^export let /m.test(source))
      throw new Error(`${file} is preloaded, so its exports must not change.`);
    const compiled = readFileSync(join(dist, file.replace(/ts$/, 'js')), 'utf8');
    const names = new Set([...compiled.matchAll(/\bexports\.(\w+) =/g)].map(([, name]) => name));
    const loaded = `require(${JSON.stringify(other)}).modules[${JSON.stringify(file)}]()`;
    return early.has(file) ? `export const { ${[...names]} } = ${loaded};` : `module.exports = ${loaded};`;
  }

  async function half(own, others, otherFile, first = '') {
    const wanted = new Set([...others].flatMap((file) => importsOf(file).map(({ path }) => path)));
    const table = [...own].filter((file) => wanted.has(file)).map((file) => `'${file}': () => require('./${file}')`);
    const standIns = {
      name: 'the other half',
      setup({ onLoad, onResolve }) {
        onResolve({ filter: /^\.\/(shared|serving)\.js$/ }, ({ path }) => ({ path, external: true }));
        onLoad({ filter: /\.ts$/ }, ({ path }) =>
          others.has(nameOf(path)) ? { contents: standIn(nameOf(path), otherFile) } : undefined,
        );
      },
    };
    const contents = `${first} export const modules = { ${table.join()} };`;
    return (await bundle({ stdin: { contents, resolveDir: src } }, standIns)).outputFiles[0].text;
  }

  // It holds no state, so each half has its own.
  const without = (files) => new Set([...files].filter((file) => file !== PRIVATE_FIELD));
  const halves = {
    'shared.js': await half(without(early), late, './serving.js', `export { shared } from './${ENTRY}';`),
    'serving.js': await half(late, without(early), './shared.js'),
  };
  for (const [name, text] of Object.entries(halves)) {
    // V8 specialises code by where it stands, so private fields that share theirs are all slow. Each gets a copy.
    const fieldClass = /function privateField\(\)\{\s*return\s*(class[^]*?=\s*value\s*\}\s*\})\s*\}/.exec(text)[1];
    const copied = text.replaceAll(/(?<=[=:]\s*)privateField\(\s*\)/g, () => fieldClass);
    // esbuild renames a class that mentions itself, and hosts see these names.
    writeFileSync(join(dist, 'agent', name), copied.replaceAll(/\b_(CancelError|ScopeError|ExecutionScope)\b/g, '$1'));
  }
}
