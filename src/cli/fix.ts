import { UsageError } from '../check/options';
import { renderFix } from '../fix/render';
import { runFix } from '../fix/run';
import { parseCheck } from './arguments';
import { runAndPrint } from './check';

export function fixCommand(args: string[], command: string[] | undefined): Promise<number> {
  const parsed = parseCheck('fix', args, command);
  const { options, writes } = parsed;
  if (!command) throw new UsageError('fix starts the service, so it needs a command after --.');
  if (writes && options.url.startsWith('ws'))
    throw new UsageError('--write needs a request whose answer ends, which a WebSocket is not.');
  return runAndPrint(parsed, async (controls) => {
    const result = await runFix({ ...options, ...controls }, writes);
    return { result, failed: [], render: (style) => renderFix(result, style) };
  });
}
