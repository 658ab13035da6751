import type { Server } from 'node:net';
import type { Reservation } from '../runtime/patching/globals';
import type { Hook } from './call';

/** One class, or one module's exports, that a probe wraps. */
export interface Target {
  /** The package, and the major versions of it that the tests run. */
  package?: string;
  tested?: number[];
  /** The package's CommonJS files, any of which may hold it. */
  files?: string[];
  /** Some tested versions have none of these files. */
  mayBeAbsent?: boolean;
  /** Or an emitter's class name, which also finds an ES module or a bundled copy. */
  className?: string;
  /** Or the path of a native addon in `node_modules`. */
  addon?: RegExp;
  /** Or a module of Node's that is not to be loaded for nothing. */
  builtin?: string;
  /** The path from the exports to what has the methods, such as `Pool.prototype`. */
  at?: string;
  /** False if another of the files holds it in this version. */
  isHere?(holder: object): boolean;
  /** What must be on the holder beside the methods. `a|b` means either. */
  members?: string[];
  /** The fields that an instance must have of its own, as paths. They are checked at the first call. */
  fields?: string[];
  /** By the methods' names, which spaces part. `a|b` wraps whichever there are, and `a?` may be missing. */
  methods?: Record<string, Hook>;
  /** Getters to wrap, in the same way. */
  getters?: Record<string, Hook>;
  /** For a module that exports a function: the hook on that function. */
  call?: Hook;
}

/** What is known of a probe before its file is loaded. */
export interface ProbeTraits {
  /** Its name in `POSTCANCEL_DISABLE` and in the metrics. Probes that share one go off together. */
  name: string;
  aliases?: string[];
  /** The globals that must be wrapped before the host's code runs. */
  reserves?: Reservation[];
  /** The probe cannot wait for a server to start, because the host makes the objects that it needs before then. */
  early?: boolean;
  /** The probe sees calls or writes, which a check wants of every process. */
  seesCalls?: boolean;
  /** The probe tells requests apart, which scopes need even when nothing is measured. */
  forScopes?: boolean;
}

export interface Declaration extends ProbeTraits {
  targets?: Target[];
  /** False if nobody needs what it sees. */
  isWanted?(): boolean;
  /** For what is no method of a target: channels, globals and Node's own prototypes. */
  install?(): void;
  /** Called for each server that starts. */
  onServer?(server: Server): void;
}

/** The build writes one of these for each probe's file. */
export interface ManifestEntry extends ProbeTraits {
  /** If there are any, the file is not loaded until one of them is. */
  packages: string[];
  classNames: string[];
}

export function manifestEntryOf({ targets = [], ...declared }: Declaration): ManifestEntry {
  const { name, aliases, reserves, early, seesCalls, forScopes, onServer } = declared;
  const canWait = !onServer && targets.every(({ files }) => files);
  return {
    ...({ name, aliases, reserves, early, seesCalls, forScopes } as ProbeTraits),
    packages: canWait ? [...new Set(targets.map((target) => target.package!))] : [],
    classNames: targets.flatMap(({ className }) => className ?? []),
  };
}

/** The probes' names that the words of `POSTCANCEL_DISABLE` stand for. */
export function probesNamed(typed: string[], probes: ProbeTraits[], warnings: string[]): Set<string> {
  const names = typed.flatMap((word) => {
    const found = probes.filter(({ name, aliases = [] }) => [name, ...aliases].includes(word.toLowerCase()));
    const all = [...new Set(probes.map(({ name }) => name))].join(', ');
    if (found.length === 0)
      warnings.push(`POSTCANCEL_DISABLE names "${word}", which is no probe. The probes are ${all}.`);
    return found.map(({ name }) => name);
  });
  return new Set(names);
}
