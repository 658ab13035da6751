import type { LedgerEvents } from './events';
import type { Stalls } from './stalls';
import type { RequestRecord, Task } from './task';
import type { Clock, Sharing, WatchedPromise } from './types';
import type { Cancellation, TaskView } from './views';

export interface Policy {
  graceMs: number;
  quietMs: number;
  watchMs: number;
  maxLingering: number;
  /** False if `isKept` is never true. */
  keepsAny: boolean;
  isKept(routeOrTarget: string): boolean;
  /** The same for the patterns that join a route and a target. Undefined if there are none. */
  isKeptOn?: ((route: string, targets: string[]) => boolean) | undefined;
  isIgnored(route: string): boolean;
  isPending(promise: object): boolean;
  watch(promise: object, onChange: () => void): WatchedPromise;
  /** Whether there is CPU to spare for pricing a call that has not ended. */
  canPriceEarly(): boolean;
  /** Whether the task is known to serve other requests. */
  sharingOf(task: TaskView): Sharing | undefined;
}

/** The ledger's events with the records themselves, for those who act on them. */
export type RecordEvents = LedgerEvents<RequestRecord, Task, Cancellation & { readonly request: RequestRecord }>;

/** Sends an event to every subscriber. It never throws. */
export type Emit = <Name extends keyof RecordEvents>(name: Name, ...args: Parameters<RecordEvents[Name]>) => void;

/** All that the ledger is given of the world, so that a test can pass in its own. */
export interface Environment {
  readonly clock: Clock;
  readonly policy: Policy;
  readonly emit: Emit;
  readonly stalls: Stalls;
}
