import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './paths.mjs';

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** A page's fenced blocks, each with the heading that it stands under. */
export function blocksOf(page) {
  const text = readFileSync(join(ROOT, page), 'utf8');
  let heading = '';
  return [...text.matchAll(/^#+ (.*)$|^( *)```(\w*)\n([^]*?)^\2```$/gm)].flatMap((found) => {
    const [, title, , language, code] = found;
    if (title) heading = title;
    const line = text.slice(0, found.index).split('\n').length;
    return title ? [] : [{ page, line, heading, language, code }];
  });
}

export const scriptsOf = (page) => blocksOf(page).filter(({ language }) => /^[jt]s$/.test(language));

/** A block's imports, and the rest of it. */
export function splitImports(code) {
  const IMPORT = /^import [^;]*;\n/gm;
  return { imports: (code.match(IMPORT) ?? []).join(''), body: code.replace(IMPORT, '') };
}
