import { guard } from '../../base/diagnostics/faults';
import { captureStackTrace } from '../../base/natives';
import { asExtra } from '../../base/own-time';
import { RecentMap } from '../../base/recent-map';
import type { Origin } from '../../ledger/types';
import type { RequestView } from '../../ledger/views';
import { after, soon } from '../../runtime/clock';
import type { Call } from './frames';

const MAX_FRAMES = 64;
/** The longest that an unread stack pins the host's objects. Most healthy requests are over by then. */
const UNREAD_MS = 100;
const COPIED_AT_A_TIME = 50;
const MAX_AWAITS = 1000;
const NOWHERE: Origin = { site: null, inLibrary: false, librarySite: null, package: null, callee: null };

/** `dispatched`: a router called it. `awaited`: it is inside the `then` of a lazy query. `isAwait`: its site only waits. */
type Reading = Origin & { dispatched?: boolean; awaited?: boolean; isAwait?: boolean };

/** The request that a stack was taken for. */
type Owner = Pick<RequestView, 'state' | 'hasBackgroundWork'>;

const isOfUse = ({ state, hasBackgroundWork }: Owner): boolean => state !== 'completed' || hasBackgroundWork;

const asCallSites = (_: Error, calls: NodeJS.CallSite[]): NodeJS.CallSite[] => calls;

function capture(holder: object, entry: CallableFunction | NewableFunction): void {
  const hostLimit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  captureStackTrace(holder, entry);
  Reflect.set(Error, 'stackTraceLimit', hostLimit);
}

function callsIn(holder: { stack?: unknown }): Call[] {
  const hostFormatter = Error.prepareStackTrace;
  try {
    Reflect.set(Error, 'prepareStackTrace', asCallSites);
    const { stack } = holder;
    return Array.isArray(stack) ? (stack as Call[]) : [];
  } finally {
    Reflect.set(Error, 'prepareStackTrace', hostFormatter);
  }
}

/** The files of the innermost frames. */
export function filesOnStack(): string[] {
  const holder = {};
  capture(holder, filesOnStack);
  return callsIn(holder).map((call) => call.getFileName() ?? '');
}

class CopiedCall implements Call {
  readonly #file: string | null;
  readonly #line: number | null;
  readonly #column: number | null;
  readonly #name: string | null;
  readonly #isAsync: boolean;

  constructor(call: Call) {
    this.#file = call.getFileName() ?? null;
    this.#line = call.getLineNumber();
    this.#column = call.getColumnNumber();
    this.#name = call.getFunctionName();
    this.#isAsync = call.isAsync();
  }

  getFileName(): string | null {
    return this.#file;
  }

  getLineNumber(): number | null {
    return this.#line;
  }

  getColumnNumber(): number | null {
    return this.#column;
  }

  getFunctionName(): string | null {
    return this.#name;
  }

  isAsync(): boolean {
    return this.#isAsync;
  }
}

/** V8's frames pin every function and receiver that was on the stack. Their copies are plain data. */
const copyFrames = guard('sites', (holder: object): { stack: Call[] } => ({
  stack: callsIn(holder)
    .filter((call) => call.getFileName()?.startsWith('node:') === false)
    .map((call) => new CopiedCall(call)),
}));

/** The stacks that may still have V8's frames. Most are garbage by the time that they are looked at. */
let uncopied: { stack: WeakRef<Stack>; request: Owner }[] = [];

function copyAll(due: typeof uncopied): void {
  asExtra('sample', () => {
    for (const { stack, request } of due.splice(0, COPIED_AT_A_TIME)) stack.deref()?.letGoOfHost(isOfUse(request));
  });
  if (due.length > 0) soon(() => copyAll(due));
}

function copyDue(): void {
  const due = uncopied;
  uncopied = [];
  copyAll(due);
}

const read = guard('sites', (holder: { stack?: unknown }): Reading | 'pending' => {
  const origin = { ...NOWHERE, dispatched: false, awaited: false };
  const { classify } = require('./frames') as typeof import('./frames');
  const calls = callsIn(holder);
  for (const call of calls) {
    const frame = classify(call);
    if (frame.owner === 'user') return { ...origin, site: frame.site, isAwait: call.isAsync() };
    if (frame.owner === 'internal') continue;
    if (frame.owner === 'pending') {
      // All of its frames are asked for at once.
      for (const other of calls) classify(other);
      return 'pending';
    }
    origin.inLibrary = true;
    if (frame.owner === 'dispatcher') return { ...origin, dispatched: true };
    origin.awaited ||= /(^|\.)then$/.test(call.getFunctionName() ?? '');
    origin.package ??= frame.package;
    if (!frame.isCarrier) origin.callee = frame.package;
    origin.librarySite ??= frame.site;
  }
  return origin;
});

/** The call that each `await` has been seen to wait for, which a helper may have returned. Null if there are several. */
const callAwaitedAt = new RecentMap<string, string | null>(MAX_AWAITS);

const lineIn = (site: string): string => site.replace(/:\d+$/, '');

/** Undefined until a followed request has shown the call. */
function callBehind({ site, callee }: Origin, earlier: Origin | undefined): string | undefined {
  const key = `${site}\n${callee}`;
  const known = callAwaitedAt.get(key);
  const { isOnlyAwait, isOfEndedCall } = (earlier ?? {}) as Partial<Stack>;
  if (!earlier?.site || isOnlyAwait || (isOfEndedCall && earlier.callee !== callee))
    return known === null ? site! : known;
  const call = lineIn(earlier.site) === lineIn(site!) ? site! : earlier.site;
  callAwaitedAt.set(key, known === undefined || known === call ? call : null);
  return call;
}

/** The stack at a call. Taking it is cheap; it is read only if the task turns out to matter. */
export class Stack implements Origin {
  /** Once it has been read: its line was found only by following the request's steps. */
  wasFollowed = false;
  /** Once it has been read: its line is an `await`, and the call itself may stand elsewhere. */
  isOnlyAwait = false;
  /** Its line is that of a call which has ended, and may not be that of the next. */
  isOfEndedCall = false;
  #holder: object | undefined = {};
  #origin: Origin | undefined;
  #earlier: Origin | undefined;
  #isCopied = false;

  /** `earlier` stands in if this stack has none of the user's code. Frames from `entry` inwards are left out. */
  constructor(earlier?: Origin, entry: CallableFunction | NewableFunction = Stack) {
    this.#earlier = earlier;
    capture(this.#holder!, entry);
  }

  /** For a stack that may be kept: it soon lets go of the host's objects, whether or not it has been read. */
  readSoon(request: Owner): this {
    if (uncopied.push({ stack: new WeakRef(this), request }) === 1) after(UNREAD_MS, copyDue);
    return this;
  }

  /** Replaces V8's frames, here and in the steps before, with copies, or with none if they will not be needed. */
  letGoOfHost(isNeeded = true): void {
    if (!isNeeded && !this.#origin) [this.#holder, this.#earlier] = [{}, undefined];
    // oxlint-disable-next-line typescript/no-this-alias -- the chain is too long for recursion
    for (let step: unknown = this; step instanceof Stack && !step.#isCopied; step = step.#earlier) {
      step.#holder &&= copyFrames(step.#holder) ?? {};
      step.#isCopied = true;
    }
  }

  get isPending(): boolean {
    return this.#resolve() !== this.#origin;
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

  get callee(): string | null {
    return this.#resolve().callee;
  }

  get awaitedAt(): string | undefined {
    return this.#resolve().awaitedAt;
  }

  #resolve(): Origin {
    if (!this.#origin) {
      const reading = asExtra('detail', () => read(this.#holder!)) ?? (NOWHERE as Reading);
      if (reading === 'pending') {
        // So that its frames are asked for too.
        void this.#earlier?.site;
        return NOWHERE;
      }
      if ((reading.site === null || reading.isAwait) && !reading.dispatched && this.#earlier?.isPending) return NOWHERE;
      const { dispatched, awaited, isAwait, ...own } = reading;
      const call = isAwait && own.inLibrary ? callBehind(own, this.#earlier) : own.site;
      this.isOnlyAwait = call === undefined;
      // A step that the user's code began directly has that code on its stack, unless a minifier inlined it away.
      const earlier =
        own.site === null && !dispatched && (awaited || this.#earlier?.inLibrary) ? this.#earlier : undefined;
      const isElsewhere = call !== undefined && call !== own.site;
      this.isOfEndedCall ||= (earlier as Stack | undefined)?.isOfEndedCall === true;
      this.#origin = earlier
        ? {
            site: earlier.site,
            inLibrary: true,
            librarySite: own.librarySite ?? earlier.librarySite,
            package: own.package ?? earlier.package,
            callee: earlier.callee ?? own.callee,
          }
        : isElsewhere
          ? { ...own, site: call, awaitedAt: own.site!, callee: this.#earlier?.callee ?? own.callee }
          : own;
      this.wasFollowed = earlier !== undefined && (earlier.site !== null || own.librarySite === null);
      this.#holder = this.#earlier = undefined;
    }
    return this.#origin;
  }
}
