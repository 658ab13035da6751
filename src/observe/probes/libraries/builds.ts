import { dirname, join, resolve } from 'node:path';
import { existsSync, readdirSync, readFileSync, statSync } from '../../../base/natives';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { mainFile } from '../../../runtime/patching/es-modules';
import { isCatchAll, listTemplates } from '../../routes/resolve';
import { mostExactFirst, templateOf } from '../../routes/templates';

// These frameworks bundle their router into the app, where nothing can be patched. But each build lists its routes.
// The lists are read as text, once, so that none of the app's code is run.

const MAX_FILE_BYTES = 16 * 1024 * 1024;

const textOf = (file: string): string =>
  existsSync(file) && statSync(file).size <= MAX_FILE_BYTES ? readFileSync(file, 'utf8') : '';

const filesIn = (folder: string, name: RegExp): string[] =>
  existsSync(folder)
    ? readdirSync(folder)
        .filter((file) => name.test(file))
        .map((file) => join(folder, file))
    : [];

const captures = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, found]) => found!);

function svelteKit(build: string): string[] {
  if (!existsSync(join(build, 'handler.js'))) return [];
  const manifests = [join(build, 'server/manifest.js'), ...filesIn(join(build, 'server/chunks'), /^manifest.*\.js$/)];
  return manifests.flatMap((file) => captures(textOf(file), /\bid: "([^"]*)",\s*pattern: /g));
}

function nitro(server: string): string[] {
  if (!existsSync(join(server, '../nitro.json'))) return [];
  const files = ['index.mjs', 'chunks/nitro/nitro.mjs', 'chunks/_/nitro.mjs'].map((file) => textOf(join(server, file)));
  return files.flatMap((text) => captures(text, /\broute: ?["'`](\/[^"'`]*)["'`],\s*(?:handler|method)\b/g));
}

interface RouterRoute {
  parentId?: string;
  path?: string;
}

function reactRouter(build: string): string[] {
  const [file] = existsSync(join(build, 'server')) ? filesIn(join(build, 'client/assets'), /^manifest-\w+\.js$/) : [];
  const json =
    file && /^window\.__(?:reactRouter|remix)Manifest=(.*);?$/s.exec(textOf(file).trim())?.[1]?.replace(/;$/, '');
  const { routes = {} } = (json ? JSON.parse(json) : {}) as { routes?: Record<string, RouterRoute> };
  const fullPath = ({ parentId, path = '' }: RouterRoute): string =>
    parentId && routes[parentId] && !path.startsWith('/') ? `${fullPath(routes[parentId])}/${path}` : `/${path}`;
  const paths = Object.values(routes).map((route) =>
    fullPath(route)
      .replaceAll(/\/+/g, '/')
      .replace(/(?<=.)\/$/, ''),
  );
  // A page's data is fetched from its path with this ending.
  return paths.flatMap((path) => (/[:*][^/]*$|^\/$/.test(path) ? [path] : [path, `${path}.data`]));
}

function install(): void {
  const main = mainFile();
  if (!main) return;
  // Started directly, by `react-router-serve build/server/index.js`, or from a server of the app's own beside it.
  const served = process.argv[2]?.endsWith('.js') ? [resolve(process.argv[2], '../..')] : [];
  const folders = [...new Set([dirname(main), ...served, join(dirname(main), 'build')])];
  const names = folders.flatMap((folder) => [svelteKit, nitro, reactRouter].flatMap((list) => list(folder)));
  listTemplates(
    mostExactFirst([...new Set(names)].filter((name) => !isCatchAll(name)).map((name) => templateOf(name))),
  );
}

export const probe: Probe = defineProbe({ name: 'builds', install });
