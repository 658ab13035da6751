import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';

export function findUp(folder: string, ...names: string[]): string | undefined {
  const found = names.map((name) => join(folder, name)).find((path) => existsSync(path));
  return found ?? (dirname(folder) === folder ? undefined : findUp(dirname(folder), ...names));
}

/** A tsconfig for one file, which is never written. It extends the project's own, so that imports resolve as they do there. */
export function configFor(file: string): { path: string; json: object } {
  const own = findUp(dirname(file), 'tsconfig.json', 'jsconfig.json');
  const nodeTypes = findUp(dirname(file), 'node_modules/@types/node');
  const compilerOptions = {
    ...(!own && {
      module: 'preserve',
      moduleResolution: 'bundler',
      target: 'esnext',
      jsx: 'preserve',
      strict: false,
      types: [],
    }),
    allowJs: true,
    checkJs: true,
    noEmit: true,
    skipLibCheck: true,
    strictNullChecks: true,
    composite: false,
    incremental: false,
  };
  const files = [file, ...(nodeTypes ? [join(nodeTypes, 'index.d.ts')] : [])];
  const path = join(dirname(own ?? file), 'tsconfig.postcancel.json');
  return { path, json: { ...(own && { extends: own }), compilerOptions, files, include: [] } };
}
