import { expect } from 'vitest';
import { ORPHANS } from './host.mjs';

export const HELD = 'post_cancel_held';

/** So that what is held gets its verdict soon. */
export const SHORT_QUIET = { POSTCANCEL_QUIET_MS: 300 };

/** Once this many records of the route have closed, it has no finding of any sort. */
export async function expectClean(host, route, records = 1) {
  await host.reaches('post_cancel_work_ms_count', { route }, records);
  expect((await host.findings()).filter((finding) => finding.route === route)).toEqual([]);
  expect([await host.metric(ORPHANS, { route }), await host.metric(HELD, { route })]).toEqual([0, 0]);
  expect(await host.metric('post_cancel_agent_errors_total'), host.output.stderr).toBe(0);
}

/** Waits for the route's one record to close, and gives its work. */
export async function workOf(host, route) {
  await host.reaches('post_cancel_work_ms_count', { route }, 1);
  return host.metric('post_cancel_work_ms_sum', { route });
}
