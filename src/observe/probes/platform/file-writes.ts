import { constants } from 'node:fs';
import type { Breaker } from '../../../base/diagnostics/breaker';
import { storage } from '../../../runtime/context/context';
import { takeOver } from '../../../runtime/patching/globals';
import { callLog } from '../../ports';

const opensToWrite = (flags: unknown): boolean =>
  typeof flags === 'number'
    ? (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0
    : /[wa+]/.test(String(flags ?? ''));

/** A write to a file is no task. It is noted only so that the advice to stop a call can say what a stop would skip. */
export function install(breaker: Breaker): void {
  /** Node makes some of these calls through others. */
  let isInside = false;
  const called = breaker.whileOn((name: string, [file, second]: unknown[]) => {
    const context = storage.getStore();
    const cancellation =
      context?.mode === 'work' || context?.mode === 'kept' ? context.request?.cancellation : undefined;
    if ((!cancellation && !callLog) || file === 1 || file === 2 || (name === 'open' && !opensToWrite(second))) return;
    const operation = name.replace(/Sync$/, '').replace(/^(open|writev)$/, 'write');
    cancellation?.wroteFile(operation);
    if (context?.mode !== 'agent')
      callLog?.wroteFile(operation, /^(rename|copyFile)$/.test(operation) ? second : file, context?.request);
  });
  takeOver('file', (original, self, args) => {
    if (isInside) return Reflect.apply(original, self, args);
    called(original.name, args);
    isInside = true;
    try {
      return Reflect.apply(original, self, args);
    } finally {
      isInside = false;
    }
  });
}
