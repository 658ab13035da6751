import { constants } from 'node:os';
import { type CheckOptions, UsageError } from '../check/options';
import { renderResult, type Style } from '../check/render';
import { runCheck } from '../check/run';
import { Stage } from '../check/stage';
import { SuiteFile } from '../check/suite/file';
import { renderSuite, runSuite } from '../check/suite/run';
import type { CheckResult } from '../check/verdict';
import { plural } from '../report/wording';
import { annotate } from './annotations';
import { type Arguments, parseCheck } from './arguments';
import { isTerminal, startProgress } from './progress';

type Controls = Pick<CheckOptions, 'signal' | 'onProgress'>;

interface Ending {
  result: { exitCode: number };
  render(style: Style): string;
  /** The checks whose leaks are annotated in GitHub Actions. */
  failed: CheckResult[];
}

/** Runs a command that a signal interrupts, prints its result, and returns its exit code. */
export async function runAndPrint(
  { json, silent }: Arguments,
  run: (controls: Controls) => Promise<Ending>,
): Promise<number> {
  const interrupted = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.on(name, () => interrupted.abort(128 + constants.signals[name]));
  const progress = silent || json ? undefined : startProgress();
  try {
    const { result, render, failed } = await run({ signal: interrupted.signal, onProgress: progress?.show }).finally(
      progress?.stop,
    );
    const fancy = isTerminal(process.stdout);
    process.stdout.write(
      json ? `${JSON.stringify(result, null, 2)}\n` : render({ fancy, colour: fancy && !process.env.NO_COLOR }),
    );
    for (const check of process.env.GITHUB_ACTIONS === 'true' ? failed : [])
      (json ? process.stderr : process.stdout).write(annotate(check, process.env.GITHUB_WORKSPACE ?? process.cwd()));
    return result.exitCode;
  } catch (error) {
    if (interrupted.signal.aborted) return interrupted.signal.reason as number;
    throw error;
  }
}

async function checkSuite(file: SuiteFile, writesBaseline: boolean, controls: Controls): Promise<Ending> {
  const result = await runSuite(file, controls);
  const failed = result.requests.filter(({ verdict }) => verdict === 'fail').map((request) => request.result);
  if (!writesBaseline) return { result, failed, render: (style) => renderSuite(result, style) };
  if (result.requests.some(({ verdict }) => verdict === 'unjudged')) {
    const refusal = 'No baseline is written, because not every request could be judged.\n';
    return { result: { ...result, exitCode: 2 }, failed: [], render: (style) => renderSuite(result, style) + refusal };
  }
  const leaks = result.requests.flatMap((request) => request.leaks).map(({ site: _site, ...leak }) => leak);
  file.writeBaseline(leaks);
  return {
    result: { ...result, exitCode: 0 },
    failed: [],
    render: () => `The baseline now has ${plural(leaks.length, 'known leak')}.\n`,
  };
}

export function checkCommand(args: string[], command: string[] | undefined): Promise<number> {
  const parsed = parseCheck('check', args, command);
  const { options, config, writesBaseline } = parsed;
  if (writesBaseline && config === undefined) throw new UsageError('--write-baseline needs --config FILE.');
  if (config !== undefined) {
    const file = new SuiteFile(config, parsed.overrides);
    return runAndPrint(parsed, (controls) => checkSuite(file, writesBaseline, controls));
  }
  return runAndPrint(parsed, async (controls) => {
    const result = await runCheck({ ...options, ...controls }, new Stage(true));
    return { result, failed: [result], render: (style) => renderResult(result, style) };
  });
}
