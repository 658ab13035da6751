import { constants, WriteStream } from 'node:fs';
import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { storage } from '../../../runtime/context/context';
import type { Method } from '../../../runtime/patching/patch';
import { accountOf } from '../../chain/ports';
import { activity, callLog } from '../../ports';

/** Node makes some of these calls through others. */
let isInside = false;
const UNTIL_RETURN: Plan = { returned: () => void (isInside = false) };

const opensToWrite = (flags: unknown): boolean =>
  typeof flags === 'number'
    ? (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0
    : /[wa+]/.test(String(flags ?? ''));

function called(_: unknown, args: unknown[], { name }: Method): Plan | undefined {
  const [file, second] = args;
  const context = storage.getStore();
  const request = context?.request;
  const cancellation = context?.mode === 'work' || context?.mode === 'kept' ? request?.cancellation : undefined;
  const account = context?.mode === 'work' || context?.mode === 'kept' ? accountOf.get(request) : undefined;
  if (isInside || (!cancellation && !callLog && !activity && !account)) return undefined;
  if (file === 1 || file === 2 || (name === 'open' && !opensToWrite(second))) return undefined;
  const operation = name.replace(/Sync$/, '').replace(/^(open|writev)$/, 'write');
  cancellation?.wroteFile(operation);
  // A descriptor that this request has not opened is a log's.
  if (typeof file !== 'number') account?.sawWrite();
  if (context?.mode !== 'agent') callLog?.wroteFile(operation, args, request);
  if (request) activity?.writeBegan(request);
  // A handle stays open, and `writeFile` of `fs/promises` also takes a stream.
  const isStreamed = /^(write|append)File$/.test(name) && typeof second === 'object' && !ArrayBuffer.isView(second);
  const opened = request && (name === 'open' || isStreamed) ? activity?.fileOpening(request) : undefined;
  isInside = true;
  return opened ? { ...UNTIL_RETURN, answered: (error, handle) => opened(error ? undefined : handle) } : UNTIL_RETURN;
}

/** A check must know which file a later write to the descriptor is for. */
function opening(_: unknown, args: unknown[], { name }: Method): Plan | undefined {
  const [file, flags] = args;
  if (!callLog || isInside || !opensToWrite(typeof flags === 'function' ? 'r' : flags)) return undefined;
  const opened = (descriptor: unknown): void =>
    void (typeof descriptor === 'number' && callLog!.openedFile(descriptor, file));
  return name === 'open'
    ? { callbackAt: args.length - 1, answered: (_error, descriptor) => opened(descriptor) }
    : { returned: opened };
}

function streamOpening(stream: WriteStream): void {
  const request = storage.getStore()?.request;
  if (!request) return;
  accountOf.get(request)?.sawWrite();
  activity?.writeBegan(request);
  activity?.fileOpening(request)?.(stream);
}

/** A write to a file is no task. It is noted so that nothing cuts it, and the advice says what an abort would skip. */
export const probe: Probe = defineProbe({
  name: 'files',
  aliases: ['fs'],
  reserves: ['files'],
  seesCalls: true,
  install() {
    probe.takeOver('file', called);
    if (callLog) for (const name of ['open', 'openSync']) probe.wrap(require('node:fs') as object, name, opening);
    probe.wrap(WriteStream.prototype, '_construct', streamOpening);
  },
});
