// The change that each piece of advice asks for, as code. `{name}` is filled in. Advice that is not here has none.
import type { AdviceName } from './sentences';

export interface Change {
  /** The lines that the code needs at the top of its file. */
  import: string | null;
  code: string;
}

const OWN = ['currentController', 'currentScope', 'currentSignal', 'keep', 'withSignal'];
const OTHERS: [use: string, line: string][] = [
  ['pipeline(', "import { pipeline } from 'node:stream/promises';"],
  ['sleep(', "import { setTimeout as sleep } from 'node:timers/promises';"],
  ['once(', "import { once } from 'node:events';"],
];

const onCleanup = (step: string): string => `currentScope().onCleanup(() => ${step});`;
const CHECK = 'currentSignal().throwIfAborted();';
const KEEP = "await keep('save', () => save(record));";
const QUERY = 'await withSignal({handle}, currentSignal()).{query};';
const END_GROUP = `const child = spawn(command, args, { detached: true });
const [signal, endGroup] = [currentSignal(), () => child.pid && process.kill(-child.pid)];
signal.addEventListener('abort', endGroup);
child.on('exit', () => signal.removeEventListener('abort', endGroup));`;

export const CODE: Partial<Record<AdviceName, string>> = {
  'no-signal': '{call};',
  'signal-not-aborted': 'signal = currentSignal(signal);',
  'library-call': '{call};',
  'post-in-doubt': '{call}; // if it only reads',
  'unread-body': '{call};',
  'http-proxy': "proxy.on('proxyReq', (proxyReq, req, res) => res.on('close', () => proxyReq.destroy()));",
  'began-after': CHECK,
  threadpool: CHECK,
  unseen: CHECK,
  write: KEEP,
  'reported-write': KEEP,
  background: KEEP,
  query: QUERY,
  'read-in-transaction': QUERY,
  'never-cleared': onCleanup('clearInterval(timer)'),
  'not-released': onCleanup('connection.release()'),
  browser: onCleanup('page.close()'),
  session: onCleanup('socket.close()'),
  socket: onCleanup('socket.destroy()'),
  worker: onCleanup('worker.terminate()'),
  listener: onCleanup('emitter.off(event, listener)'),
  subscription: onCleanup('subscriber.unsubscribe(channel)'),
  slept: 'await sleep(ms, undefined, { signal: currentSignal() });',
  process: 'execFile(command, args, { signal: currentSignal() }, done);',
  descendants: END_GROUP,
  'pooled-worker': 'await pool.run(task, { signal: currentSignal() });',
  drain: "await once(res, 'drain', { signal: currentSignal() });",
  upload: 'await pipeline(req, parser);',
  'left-open-upload': 'await pipeline(req, parser);',
  'left-open': 'await pipeline(file, res);',
  'open-cursor': 'await pipeline(rows, format, res);',
};

export function changeOf(code: string): Change {
  const names = OWN.filter((name) => code.includes(`${name}(`));
  const lines = [
    ...OTHERS.filter(([use]) => code.includes(use)).map(([, line]) => line),
    ...(names.length > 0 ? [`import { ${names.join(', ')} } from 'postcancel';`] : []),
  ];
  return { import: lines.join('\n') || null, code };
}
