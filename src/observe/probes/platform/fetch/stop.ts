import { stopMode } from '../../../ports';
import type { Outbound } from '../../../tasks/outbound';

/** undici 8 renamed `onError`. */
export interface AbortableRequest {
  aborted?: boolean;
  /** Once it has been given a connection. */
  abort?: ((error: Error) => void) | null;
  onError?(error: Error): void;
  onResponseError?(error: Error): void;
}

function fail(request: AbortableRequest, error: Error): void {
  (request.onError ?? request.onResponseError)!.call(request, error);
}

/** undici drops a request that is marked as aborted, unsent, when its turn comes. */
export function tieToStopMode(request: AbortableRequest, call: Outbound): void {
  call.abort = (error) => (request.abort ? request.abort(error) : fail(request, error));
  const isRefused = stopMode?.refuses(call.task, (error) => {
    request.aborted = false;
    fail(request, error);
  });
  if (isRefused) request.aborted = true;
}
