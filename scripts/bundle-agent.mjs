// Finding and reading some 200 files would double what the agent adds to start-up, so they are bundled. Every launcher
// that inherits NODE_OPTIONS parses shared.js, so that holds only the preload. The rest is in serving.js.
import { readFileSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { build } from 'esbuild';
import { manifestSource } from './probe-manifest.mjs';

const ENTRY = 'agent/shared.ts';
const PRIVATE_FIELD = 'base/private-field.ts';
/** The agent imports only the host's own modules, which the host's bundler is not to look for. */
const LEFT_TO_NODE = '/* turbopackIgnore: true */ /* webpackIgnore: true */ /* @vite-ignore */';
const MANIFEST = 'observe/probes/manifest.ts';

/** V8 specialises code by where it stands, so private fields that share theirs are all slow. Each gets a copy. */
function withOwnFieldClasses(source, fieldClass) {
  // A call that begins its line's value is the only form in use. The copy stays on that line, for the source map.
  const copied = source.replaceAll(/(?<== )privateField(<.*>)?\(\)(?=;$)/gm, () => fieldClass);
  return copied === source ? source : copied.replace(/import \{ privateField\b/, 'import { Existing, privateField');
}

export async function bundleAgent(src, dist, probes) {
  const preloaded = probes.filter(({ entry }) => entry.early && entry.packages.length === 0);
  const fieldClass = /return (class Field[^]*\n  \});/
    .exec(readFileSync(join(src, PRIVATE_FIELD), 'utf8'))[1]
    .replaceAll(/\s+/g, ' ');
  const sources = {
    name: 'generated and expanded sources',
    setup({ onLoad, onResolve }) {
      onResolve({ filter: /^\.\/manifest$/ }, () => ({ path: join(src, MANIFEST) }));
      onLoad({ filter: /\.ts$/ }, ({ path }) => ({
        loader: 'ts',
        contents:
          nameOf(path) === MANIFEST
            ? manifestSource(probes).replace('exports.', 'export const ')
            : withOwnFieldClasses(readFileSync(path, 'utf8'), fieldClass),
      }));
    },
  };
  const nameOf = (file, from = src) => relative(from, file).replaceAll(sep, '/');
  const generatedJson = {
    name: 'generated JSON',
    setup: ({ onResolve }) =>
      onResolve({ filter: /\.json$/ }, ({ path, resolveDir }) => ({
        path: nameOf(join(resolveDir, path), join(src, 'agent')),
        external: true,
      })),
  };
  // Turbopack takes a path that is joined at run time for a reason to deploy the host's whole project.
  const opaqueBuiltins = {
    name: 'opaque built-ins',
    setup({ onLoad, onResolve }) {
      onResolve({ filter: /^node:(path|fs)$/ }, ({ path, namespace }) =>
        namespace === 'opaque' ? { path, external: true } : { path, namespace: 'opaque' },
      );
      onLoad({ filter: /./, namespace: 'opaque' }, ({ path }) => ({
        contents: `module.exports = Reflect.get([require('${path}')], 0);`,
      }));
    },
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
      plugins: [generatedJson, ...plugins, sources],
      ...options,
    });

  const { inputs } = (await bundle({ entryPoints: [ENTRY], metafile: true })).metafile;
  const importsOf = (file) => inputs[file].imports.filter(({ external }) => !external);
  const early = new Set([ENTRY, 'agent/preload.ts', ...preloaded.map(({ file }) => `observe/probes/${file}`)]);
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
  async function half(name, own, others, { entry, other }) {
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
    const output = { outfile: join(dist, 'agent', name), sourcemap: 'linked', sourcesContent: false };
    const { outputFiles } = await bundle(
      { stdin: { contents: entry, resolveDir: src }, ...output },
      opaqueBuiltins,
      standIns,
    );
    // esbuild renames a class that mentions itself, and hosts see these names. The space keeps the map's columns.
    for (const { path, text } of outputFiles)
      writeFileSync(
        path,
        text
          .replaceAll(/\b_(CancelError|ScopeError|ExecutionScope)\b/g, path.endsWith('.map') ? '$1' : ' $1')
          .replaceAll(/\bimport\(/g, path.endsWith('.map') ? '$&' : `$&${LEFT_TO_NODE}`),
      );
  }

  // It holds no state, so each half has its own.
  const without = (files) => new Set([...files].filter((file) => file !== PRIVATE_FIELD));
  // By the time that a server starts, the host may have wrapped `fs`, or emptied the cache that holds shared.js.
  await half('shared.js', without(early), late, {
    entry: `export { shared } from './${ENTRY}';`,
    other: "require('./base/natives.ts').withNatives(() => require('./serving.js')).link(require('half:own'))",
  });
  await half('serving.js', late, without(early), {
    entry: "export function link(early) { Object.assign(require('half:other'), early); return require('half:own'); }",
    other: '{}',
  });
}
