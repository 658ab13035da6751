import type { StopAction } from '../ledger/types';
import { countAsCancel } from '../scope/cancels';

/** Not named `AbortError`: the OpenAI SDK would end its stream quietly on that, and half an answer would look whole. */
export class StoppedError extends Error {
  override readonly name = 'StoppedError';
  readonly code = 'POSTCANCEL_STOPPED';
  readonly statusCode = 499;
}

/** Some SDKs quote an error's message, and drop the error. */
export const WHY_STOPPED = 'because its request was cancelled and its route is in POSTCANCEL_STOP.';

export function stoppedError(how: StopAction): StoppedError {
  const error = new StoppedError(`This call was ${how === 'refused' ? 'not sent' : 'stopped'}, ${WHY_STOPPED}`);
  // The agent's own frames would say nothing, and would pin the request.
  error.stack = String(error);
  countAsCancel(error);
  return error;
}
