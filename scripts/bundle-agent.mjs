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
  function standIn(file) {
    const loaded = `require('half:other')[${JSON.stringify(file)}]()`;
    if (!early.has(file)) return `module.exports = ${loaded};`;
    if (/^export let /m.test(readFileSync(join(src, file), 'utf8')))
      throw new Error(`${file} is preloaded, so its exports must not change.`);
    const compiled = readFileSync(join(dist, file.replace(/ts$/, 'js')), 'utf8');
    const names = new Set([...compiled.matchAll(/\bexports\.(\w+) =/g)].map(([, name]) => name));
    return `export const { ${[...names]} } = ${loaded};`;
  }

  /** `half:own` lists the modules that the other half wants of this one, and `half:other` is that half's list. */
  async function half(own, others, { entry, other }) {
    const wanted = new Set([...others].flatMap((file) => importsOf(file).map(({ path }) => path)));
    const table = [...own].filter((file) => wanted.has(file)).map((file) => `'${file}': () => require('./${file}')`);
    const lists = { 'half:own': `{ ${table.join()} }`, 'half:other': other };
    const standIns = {
      name: 'the other half',
      setup({ onLoad, onResolve }) {
        onResolve({ filter: /^\.\/serving\.js$/ }, ({ path }) => ({ path, external: true }));
        onResolve({ filter: /^half:/ }, ({ path }) => ({ path, namespace: 'lists' }));
        onLoad({ filter: /^half:/ }, ({ path }) => ({ contents: `module.exports = ${lists[path]};`, resolveDir: src }));
        onLoad({ filter: /\.ts$/ }, ({ path }) =>
          others.has(nameOf(path)) ? { contents: standIn(nameOf(path)) } : undefined,
        );
      },
    };
    return (await bundle({ stdin: { contents: entry, resolveDir: src } }, standIns)).outputFiles[0].text;
  }

  // It holds no state, so each half has its own.
  const without = (files) => new Set([...files].filter((file) => file !== PRIVATE_FIELD));
  // By the time that a server starts, the host may have wrapped `fs`, or emptied the cache that holds shared.js.
  const halves = {
    'shared.js': await half(without(early), late, {
      entry: `export { shared } from './${ENTRY}';`,
      other: "require('./base/natives.ts').withNatives(() => require('./serving.js')).link(require('half:own'))",
    }),
    'serving.js': await half(late, without(early), {
      entry: "export function link(early) { Object.assign(require('half:other'), early); return require('half:own'); }",
      other: '{}',
    }),
  };
  for (const [name, text] of Object.entries(halves)) {
    // V8 specialises code by where it stands, so private fields that share theirs are all slow. Each gets a copy.
    const fieldClass = /function privateField\(\)\{\s*return\s*(class[^]*?=\s*value\s*\}\s*\})\s*\}/.exec(text)[1];
    const copied = text.replaceAll(/(?<=[=:]\s*)privateField\(\s*\)/g, () => fieldClass);
    // esbuild renames a class that mentions itself, and hosts see these names.
    writeFileSync(join(dist, 'agent', name), copied.replaceAll(/\b_(CancelError|ScopeError|ExecutionScope)\b/g, '$1'));
  }
}
