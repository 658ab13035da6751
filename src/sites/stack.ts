import { offTheClock } from '../context/own-time';
import { guard } from '../diagnostics/faults';
import type { Origin } from '../ledger/task';

const MAX_FRAMES = 64;
const NOWHERE: Origin = { site: null, inLibrary: false, librarySite: null, package: null };

/** `dispatched`: a router called it. `awaited`: it is inside the `then` of a lazy query. */
type Reading = Origin & { dispatched?: boolean; awaited?: boolean };

const asCallSites = (_: Error, calls: NodeJS.CallSite[]): NodeJS.CallSite[] => calls;

const read = guard('sites', (holder: { stack?: unknown }): Reading => {
  const hostFormatter = Error.prepareStackTrace;
  let calls: unknown;
  try {
    Reflect.set(Error, 'prepareStackTrace', asCallSites);
    calls = holder.stack;
  } finally {
    Reflect.set(Error, 'prepareStackTrace', hostFormatter);
  }
  const origin = { ...NOWHERE, dispatched: false, awaited: false };
  const { classify } = require('./frames') as typeof import('./frames');
  for (const call of Array.isArray(calls) ? (calls as NodeJS.CallSite[]) : []) {
    const frame = classify(call);
    if (frame.owner === 'user') return { ...origin, site: frame.site };
    if (frame.owner === 'internal') continue;
    origin.inLibrary = true;
    if (frame.owner === 'dispatcher') return { ...origin, dispatched: true };
    origin.awaited ||= /(^|\.)then$/.test(call.getFunctionName() ?? '');
    origin.package ??= frame.package;
    origin.librarySite ??= frame.site;
  }
  return origin;
});

/** The stack at a call. Taking it is cheap; it is read only if the task turns out to matter. */
export class Stack implements Origin {
  /** Once it has been read: its line was found only by following the request's steps. */
  wasFollowed = false;
  #holder: object | undefined = {};
  #origin: Origin | undefined;
  #earlier: Origin | undefined;

  /** `earlier` stands in if this stack has none of the user's code. Frames from `entry` inwards are left out. */
  constructor(earlier?: Origin, entry: CallableFunction | NewableFunction = Stack) {
    this.#earlier = earlier;
    const hostLimit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
    Error.captureStackTrace(this.#holder!, entry);
    Reflect.set(Error, 'stackTraceLimit', hostLimit);
  }

  get site(): string | null {
    return this.#resolve().site;
  }

  get inLibrary(): boolean {
    return this.#resolve().inLibrary;
  }

  get librarySite(): string | null {
    return this.#resolve().librarySite;
  }

  get package(): string | null {
    return this.#resolve().package;
  }

  #resolve(): Origin {
    if (!this.#origin) {
      const { dispatched, awaited, ...own } = offTheClock(() => read(this.#holder!)) ?? (NOWHERE as Reading);
      // A step that the user's code began directly has that code on its stack, unless a minifier inlined it away.
      const earlier =
        own.site === null && !dispatched && (awaited || this.#earlier?.inLibrary) ? this.#earlier : undefined;
      this.#origin = earlier
        ? {
            site: earlier.site,
            inLibrary: true,
            librarySite: own.librarySite ?? earlier.librarySite,
            package: own.package ?? earlier.package,
          }
        : own;
      this.wasFollowed = earlier !== undefined && (earlier.site !== null || own.librarySite === null);
      // The frames pin every function and receiver that was on the stack.
      this.#holder = this.#earlier = undefined;
    }
    return this.#origin;
  }
}
