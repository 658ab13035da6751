// The agent ships as two bundles. A fault's stack is turned back into the lines of `src`, so that a report of it is of use.
import { SourceMap, type SourceMapPayload } from 'node:module';
import { dirname, join } from 'node:path';
import { readFileSync } from '../natives';

const FRAME = /(shared|serving)\.js:(\d+):(\d+)/;

/** It reads the maps anew each time, which is once for each source of faults. Frames that it cannot map stay as they are. */
export function withSourceLines(stack: string): string {
  if (typeof __filename !== 'string' || !/agent[\\/](shared|serving)\.js$/.test(__filename)) return stack;
  const maps = new Map<string, SourceMap>();
  function mapped(frame: string): string {
    const [found, half, line, column] = FRAME.exec(frame) ?? [];
    const file = join(__dirname, `${half}.js`);
    if (!found || !frame.includes(file)) return frame;
    if (!maps.has(file))
      maps.set(file, new SourceMap(JSON.parse(readFileSync(`${file}.map`, 'utf8')) as SourceMapPayload));
    const entry = maps.get(file)!.findEntry(Number(line) - 1, Number(column) - 1);
    if (!('originalSource' in entry)) return frame;
    const source = `${join(dirname(file), entry.originalSource)}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
    return frame.replace(`${file}:${line}:${column}`, () => source);
  }
  try {
    return stack
      .split('\n')
      .map((frame) => mapped(frame))
      .join('\n');
  } catch {
    return stack;
  }
}
