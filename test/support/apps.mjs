import { mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { HOSTS, LIBRARIES, NODE, ROOT } from './paths.mjs';
import { runHeavy } from './processes.mjs';

/** Builders and whole services, which are installed apart from the libraries. */
export const APPS = join(LIBRARIES, 'apps/node_modules');
export const PRELOAD_BY_PATH = ['--require', join(ROOT, 'dist/register.js')];

/** A project with these files, from which those packages resolve. */
export function project(files) {
  const folder = mkdtempSync(join(HOSTS, 'project-'));
  symlinkSync(APPS, join(folder, 'node_modules'));
  for (const [name, source] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), source);
  }
  return folder;
}

export async function build(cwd, tool, ...args) {
  const env = { PATH: process.env.PATH, NODE_ENV: 'production' };
  const { code, stdout, stderr } = await runHeavy(NODE, [join(APPS, tool), ...args], { cwd, env });
  expect(code, stdout + stderr).toBe(0);
}
