import { join } from 'node:path';
import { existsSync, pathToFileURL } from '../base/natives';

const FLAG = /(^|\s)(--require|-r|--import)([\s=]+)(["']?)postcancel\/register\4(?=\s|$)/g;
const BARE_FLAG = /(^|\s)(--require|-r|--import)[\s=]+["']?postcancel["']?(\s|$)/;

/** Whether Node was told to preload the scope API, which is a slip for the agent. */
export const preloadsApi = (): boolean => BARE_FLAG.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));

/**
 * Node children inherit the flag, and look for the package from their own folder. One that starts in another folder
 * would die of it, so they inherit the file's full path.
 */
export function pinFlagForChildren(): void {
  const { env, execArgv } = process;
  if (typeof __filename !== 'string' || !/agent[\\/]shared\.js$/.test(__filename)) return;
  const file = join(__dirname, '../register.js');
  if (!existsSync(file)) return;
  const pinned = (flag: string): string => (flag === '--import' ? pathToFileURL(file).href : file);

  const options = env.NODE_OPTIONS?.replace(
    FLAG,
    (_, before, flag, gap) => before + flag + gap + JSON.stringify(pinned(flag)),
  );
  if (options !== env.NODE_OPTIONS) env.NODE_OPTIONS = options;
  for (const [index, word] of execArgv.entries()) {
    const [, inline] = /^(--require|--import)=postcancel\/register$/.exec(word) ?? [];
    const before = execArgv[index - 1] ?? '';
    if (inline) execArgv[index] = `${inline}=${pinned(inline)}`;
    else if (word === 'postcancel/register' && /^(--require|-r|--import)$/.test(before))
      execArgv[index] = pinned(before);
  }
}
