// What `postcancel check` and the agents in its service agree on.

/** Marks a request as sent by the check, which then asks the agent about it by this id. */
export const CHECK_HEADER = 'x-postcancel-check';
export const CHECK_ID: RegExp = /^[\da-f-]{36}$/;
/** Names the folder in which every Node process of a service that the check has started lists its calls. */
export const CALL_LOG_VARIABLE = '_POSTCANCEL_CALL_LOG';

/** In that folder, this file says that one of the command's processes serves HTTP on this port. */
export const portFileIn = (folder: string, port: number): string => `${folder}/${port}.port`;

/** One call, or one change to a file. A later line with the same id replaces an earlier one. */
export interface LoggedCall {
  id: number;
  kind: string;
  target: string;
  operation: string | null;
  /** What tells apart calls to one target: a hash for each segment of the path without its digits, or of the table. */
  subject: string[];
  /** For a file: a hash for each segment of its exact path, and of the path that it was renamed from. */
  file?: { path: string; from?: string | undefined } | undefined;
  site: string | null;
  isWrite: boolean;
  isKept: boolean;
  /** It belongs to a request that the check disconnected on. */
  isChecked: boolean;
  /** On `systemMs`'s clock. */
  startMs: number;
  endMs: number | null;
}

/** A process says `serves` once it runs an HTTP server, `agentPort` once that is open, and `blind` with its probes that are off. */
export type LogLine = LoggedCall | { serves: true } | { agentPort: number } | { blind: string[] };

const { bigint: nanoseconds } = process.hrtime;

/** A clock that all processes share. */
export const systemMs = (): number => Number(nanoseconds()) / 1e6;
