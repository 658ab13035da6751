import { constants } from 'node:os';
import { renderResult } from '../check/render';
import { runCheck } from '../check/run';
import { annotate } from './annotations';
import { parseCheck } from './arguments';
import { isTerminal, startProgress } from './progress';

/** Returns the exit code. */
export async function checkCommand(args: string[], command: string[] | undefined): Promise<number> {
  const { options, json, silent } = parseCheck(args, command);
  const interrupted = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.on(name, () => interrupted.abort(128 + constants.signals[name]));
  const progress = silent || json ? undefined : startProgress();
  try {
    const result = await runCheck({ ...options, signal: interrupted.signal, onProgress: progress?.show }, true).finally(
      progress?.stop,
    );
    const fancy = isTerminal(process.stdout);
    process.stdout.write(
      json
        ? `${JSON.stringify(result, null, 2)}\n`
        : renderResult(result, { fancy, colour: fancy && !process.env.NO_COLOR }),
    );
    if (process.env.GITHUB_ACTIONS === 'true')
      (json ? process.stderr : process.stdout).write(annotate(result, process.env.GITHUB_WORKSPACE ?? process.cwd()));
    return result.exitCode;
  } catch (error) {
    if (interrupted.signal.aborted) return interrupted.signal.reason as number;
    throw error;
  }
}
