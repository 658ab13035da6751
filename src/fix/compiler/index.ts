import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Unjudged } from '../../check/options';
import { classicCompiler } from './classic';
import { nativeCompiler } from './native';
import { findUp } from './settings';
import type { Compiler } from './types';

const INSTALL = 'Install it with: npm install --save-dev typescript @types/node';
const loaded = new Map<string, Compiler>();

/** The TypeScript of the project that one of these folders lies in. */
export function compilerAt(...folders: string[]): Compiler {
  const manifest = folders.map((folder) => findUp(folder, 'node_modules/typescript/package.json')).find(Boolean);
  if (!manifest) throw new Unjudged(`The project has no TypeScript, whose types say where a signal goes. ${INSTALL}`);
  if (loaded.has(manifest)) return loaded.get(manifest)!;
  const load = createRequire(join(manifest, '../../../package.json'));
  const { version } = load(manifest) as { version: string };
  const major = Number.parseInt(version);
  if (major < 5) throw new Unjudged(`The project has TypeScript ${version}, and fix needs 5 or later. ${INSTALL}`);
  loaded.set(manifest, major < 7 ? classicCompiler(load('typescript')) : nativeCompiler(load, version));
  return loaded.get(manifest)!;
}
