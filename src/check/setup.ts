import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import { type Plan, Unjudged } from './options';

/** A fresh service knows no login or session, so the headers that name one are made anew for each run. */
export async function runSetup({ setup, headers, cwd, env, signal, startTimeoutMs, onProgress }: Plan): Promise<void> {
  if (setup === undefined) return;
  onProgress?.('Running the setup command');
  const options = { cwd, env: { ...process.env, ...env }, signal, timeout: startTimeoutMs };
  const { stdout } = await promisify(exec)(setup, options).catch(({ code, killed }: Record<string, unknown>) => {
    signal?.throwIfAborted();
    // Its text and its output may hold a password.
    const why = killed ? `did not end within ${startTimeoutMs} ms` : `ended with exit code ${String(code)}`;
    throw new Unjudged(`The --setup command ${why}.`);
  });
  for (const [, name, value] of stdout.matchAll(/^([\w-]+): *([ -~]+)\r?$/gm)) headers[name!.toLowerCase()] = value!;
}
