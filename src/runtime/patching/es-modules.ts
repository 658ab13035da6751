import type { Server } from 'node:net';
import { join } from 'node:path';
import { countFault } from '../../base/diagnostics/faults';
import { createRequire, existsSync, pathToFileURL, realpathSync } from '../../base/natives';

/** Whether the source of one of the server's request listeners matches. */
export const listensWith = (server: Server, source: RegExp): boolean =>
  server.listeners('request').some((listener) => source.test(String(listener)));

export function mainFile(): string | undefined {
  const main = process.argv[1];
  return main && existsSync(main) ? realpathSync(main) : undefined;
}

/**
 * No hook sees an ES module load. Importing a dependency's file from where the app would find it gives the very module
 * that the app has. `apply` must not throw.
 */
export function importAsApp(path: string, apply: (exports: unknown) => unknown): void {
  const main = mainFile();
  const folders = (main && createRequire(main).resolve.paths('package')) || [];
  const file = folders.map((folder) => join(folder, path)).find((candidate) => existsSync(candidate));
  if (file) import(pathToFileURL(file).href).then(apply, (error) => countFault('imports', error));
}
