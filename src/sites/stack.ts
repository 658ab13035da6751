import { dirname, sep } from 'node:path';
import { offTheClock } from '../context/own-time';
import { guard } from '../diagnostics/faults';
import type { Origin } from '../ledger/task';
import { printable } from '../text/printable';
import type { Position } from './source-maps';

const MAX_FRAMES = 64;
const MAX_CACHED_FRAMES = 5000;
// Prisma can copy its runtime beside the user's code.
const DEPENDENCY = /[\\/]node_modules[\\/]|[\\/]runtime[\\/](client|library)\.js$/;
// Beyond a router's frames lies the `next()` of some earlier middleware, which is not the line to mend.
const DISPATCHER =
  /node_modules[\\/](router[\\/]|express\w*[\\/]lib[\\/]router|koa-compose|hono[\\/].*compose|fastify[\\/]lib[\\/]hooks)/;
// When the agent is bundled into the host, this file is the bundle, and only a source map tells the two apart.
const AGENT_FOLDER =
  typeof __filename === 'string' && /sites[\\/]stack\.js$/.test(__filename) ? dirname(__dirname) + sep : undefined;

type Frame = 'internal' | 'library' | 'dispatcher' | { site: string };

const frames = new Map<string, Frame>();

function owner(file: string): Exclude<Frame, object> | undefined {
  if ((AGENT_FOLDER && file.startsWith(AGENT_FOLDER)) || /node_modules[\\/]postcancel[\\/]/.test(file))
    return 'internal';
  if (DISPATCHER.test(file)) return 'dispatcher';
  return DEPENDENCY.test(file) ? 'library' : undefined;
}

function classify(call: NodeJS.CallSite): Frame {
  const name = call.getFileName();
  if (!name || name.startsWith('node:')) return 'internal';
  const line = call.getLineNumber() ?? 1;
  const column = call.getColumnNumber() ?? 1;
  const key = `${name}:${line}:${column}`;
  let frame = frames.get(key);
  if (!frame) {
    const { originalPosition, toPath } = require('./source-maps') as typeof import('./source-maps');
    const generated: Position = { file: toPath(name), line, column };
    const position = owner(generated.file) ? generated : originalPosition(generated);
    frame = owner(position.file) ?? { site: `${printable(position.file, 500)}:${position.line}:${position.column}` };
    if (frames.size >= MAX_CACHED_FRAMES) frames.clear();
    frames.set(key, frame);
  }
  return frame;
}

const asCallSites = (_: Error, calls: NodeJS.CallSite[]): NodeJS.CallSite[] => calls;

const read = guard('sites', (holder: { stack?: unknown }): Origin & { dispatched?: boolean } => {
  const hostFormatter = Error.prepareStackTrace;
  let calls: unknown;
  try {
    Reflect.set(Error, 'prepareStackTrace', asCallSites);
    calls = holder.stack;
  } finally {
    Reflect.set(Error, 'prepareStackTrace', hostFormatter);
  }
  let inLibrary = false;
  for (const call of Array.isArray(calls) ? (calls as NodeJS.CallSite[]) : []) {
    const frame = classify(call);
    if (typeof frame === 'object') return { site: frame.site, inLibrary };
    inLibrary ||= frame !== 'internal';
    if (frame === 'dispatcher') return { site: null, inLibrary, dispatched: true };
  }
  return { site: null, inLibrary };
});

/** The stack at a call. Taking it is cheap; it is read only if the task turns out to matter. */
export class Stack implements Origin {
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

  #resolve(): Origin {
    if (!this.#origin) {
      const own = offTheClock(() => read(this.#holder!)) ?? { site: null, inLibrary: false };
      // A step that the user's code began directly has that code on its stack, unless a minifier inlined it away.
      const earlier =
        own.site === null && !('dispatched' in own) && this.#earlier?.inLibrary ? this.#earlier : undefined;
      this.#origin = earlier ? { site: earlier.site, inLibrary: true } : { site: own.site, inLibrary: own.inLibrary };
      // The frames pin every function and receiver that was on the stack.
      this.#holder = this.#earlier = undefined;
    }
    return this.#origin;
  }
}
