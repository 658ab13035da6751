import { AssertionError } from 'node:assert';
import type { CheckOptions } from './check/options';
import { renderResult } from './check/render';
import { runCheck } from './check/run';
import { Stage } from './check/stage';
import type { CheckResult } from './check/verdict';

export type { Control, Lead, Rehearsal, Trial, Verdict } from './check/verdict';
export type { Timeline, TimelineTask } from './report/timelines/timeline';
export type { CheckOptions, CheckResult };

/**
 * Sends a request, disconnects, and measures what the service does next: `postcancel check` as a function. It rejects
 * only for a mistake in the options, or when their signal aborts.
 *
 * @example
 * const result = await check({ url: 'http://127.0.0.1:3000/chat', command: ['node', 'app.js'] });
 * expect(result.verdict).toBe('pass');
 */
export function check(options: CheckOptions): Promise<CheckResult> {
  return runCheck(options, new Stage(false));
}

/**
 * Like `check`, but rejects with the full report unless the verdict is `pass`.
 *
 * @example
 * test('/chat stops', () => assertStops({ url: 'http://127.0.0.1:3000/chat', command: ['node', 'app.js'] }));
 */
export async function assertStops(options: CheckOptions): Promise<CheckResult> {
  const result = await check(options);
  if (result.verdict === 'pass') return result;
  throw new AssertionError({ message: renderResult(result, { colour: false, fancy: false }) });
}
