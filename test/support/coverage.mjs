// Services are killed at the end of a test, so under `npm run coverage` each is first asked to write what it has run.
import { join } from 'node:path';
import { ROOT } from './paths.mjs';
import { until } from './processes.mjs';

export const COVERAGE = process.env.NODE_V8_COVERAGE;
export const WRITING_COVERAGE = ['--require', join(ROOT, 'test/support/write-coverage.cjs')];

export async function writeCoverage({ child, output }) {
  const isOver = () => child.exitCode !== null || child.signalCode !== null;
  if (!isOver()) child.kill('SIGPWR');
  // A service whose output a test has blocked cannot say that it is done.
  await until(() => isOver() || output.stdout.includes('coverage written'), 'coverage', 3000).catch(() => {});
}
