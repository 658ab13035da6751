import { now } from '../base/time/now';
import { RequestRecord } from '../ledger/task';
import { Context } from '../runtime/context/context';
import { ledger } from '../runtime/ledger';

/** The record of work that has no request around it, and so is one itself. */
export function beginRoot(protocol: 'scope' | 'job', route: string, traceparent?: string): Context {
  const request = new RequestRecord(protocol, 'NONE', now(), {
    describe: () => {},
    header: (name) => (name === 'traceparent' ? traceparent : undefined),
  });
  request.route = route;
  return new Context(request);
}

export const isRoot = (request: RequestRecord): boolean => request.protocol === 'scope' || request.protocol === 'job';

/** A root's equivalent of ending the response. */
export function endRoot(request: RequestRecord): void {
  ledger.complete(request);
  request.cancellation?.answered();
}
