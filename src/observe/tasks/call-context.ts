import type { Origin, SignalUse } from '../../ledger/types';
import { Context } from '../../runtime/context/context';
import type { Outbound } from './outbound';

/** The inside of one `fetch`: it carries to undici's channels what they do not publish. */
export class CallContext extends Context {
  readonly signal: SignalUse;
  abortSignal: AbortSignal | undefined;
  body: string | Uint8Array | undefined;
  located: { origin: Origin | undefined } | undefined;
  /** The call so far, when a redirect is being followed. */
  call: Outbound | undefined;

  constructor(
    readonly caller: Context,
    signal: unknown,
    signalMayBeHidden: boolean,
  ) {
    super(caller.request, 'library', caller.task, caller.scope, caller.span);
    this.signal = signal ? 'passed' : signalMayBeHidden ? 'unknown' : 'none';
    this.abortSignal = signal instanceof AbortSignal ? signal : undefined;
  }
}

/** Reads no getter, so that the host cannot tell. */
export const option = (options: unknown, name: string): unknown =>
  typeof options === 'object' && options !== null ? Object.getOwnPropertyDescriptor(options, name)?.value : undefined;
