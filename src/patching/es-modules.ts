import type { Server } from 'node:net';
import { join } from 'node:path';
import { countFault } from '../diagnostics/faults';
import type { Fuse } from '../diagnostics/fuse';
import { createRequire, existsSync, pathToFileURL, realpathSync } from '../natives';

/** Whether the source of one of the server's request listeners matches. */
export const listensWith = (server: Server, source: RegExp): boolean =>
  server.listeners('request').some((listener) => source.test(String(listener)));

export function mainFile(): string | undefined {
  const main = process.argv[1];
  return main && existsSync(main) ? realpathSync(main) : undefined;
}

/**
 * No hook sees an ES module load. Importing a dependency's file from where the app would find it gives the very module
 * that the app has.
 */
export function importAsApp<Exports>(path: string, fuse: Fuse, apply: (exports: Exports) => void): void {
  const main = mainFile();
  const folders = (main && createRequire(main).resolve.paths('package')) || [];
  const file = folders.map((folder) => join(folder, path)).find((candidate) => existsSync(candidate));
  if (file) import(pathToFileURL(file).href).then(fuse.guard(apply), (error) => countFault(fuse.name, error));
}
