import { basename, dirname, join, resolve } from 'node:path';
import { readFileSync } from './natives';
import { printable } from './text/printable';

const MAX_LENGTH = 60;

let known: string | undefined;

function packageNameAt(folder: string): string | undefined {
  try {
    const { name } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { name?: unknown };
    if (typeof name === 'string' && name) return name;
  } catch {
    // There is none here.
  }
  return dirname(folder) === folder ? undefined : packageNameAt(dirname(folder));
}

function findName(): string {
  const script = resolve(process.argv[1] ?? 'node');
  // A framework's own launcher, such as `next start`, lies in the service's node_modules.
  const folder = dirname(script).split(/[\\/]node_modules[\\/]/, 1)[0]!;
  return process.env.OTEL_SERVICE_NAME || (packageNameAt(folder) ?? packageNameAt(process.cwd()) ?? basename(script));
}

export const serviceName = (): string => (known ??= printable(findName(), MAX_LENGTH));
