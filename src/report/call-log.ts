// In a service that `postcancel check` has started, lists every call of this thread in a file for the check to read.
import type { AddressInfo, Server } from 'node:net';
import { basename, join, resolve } from 'node:path';
import { type LoggedCall, type LogLine, portFileIn, systemMs } from '../base/check-protocol';
import { config } from '../base/config';
import { probesOff } from '../base/diagnostics/breaker';
import { countDrop } from '../base/diagnostics/drops';
import { guard } from '../base/diagnostics/faults';
import { closeSync, createHash, fileURLToPath, openSync, threadId, writeSync } from '../base/natives';
import { RecentMap } from '../base/recent-map';
import { printable } from '../base/text/printable';
import { now } from '../base/time/now';
import { isKeptTask } from '../ledger/rules/kept';
import type { RequestRecord, Task } from '../ledger/task';
import type { CallLog } from '../observe/ports';
import { after } from '../runtime/clock';
import { asAgent } from '../runtime/context/context';
import { keepPolicy } from '../runtime/keep-policy';

/** The ledger says nothing of a healthy request's tasks, so they are looked at this often. */
const LOOK_EVERY_MS = 10;
const PROBES_EVERY_MS = 250;
const MAX_CALLS = 100_000;
const CALL_KINDS = new Set(['http', 'llm', 'db', 'process']);
const TABLE = /\b(?:into|update|from)\s+([\w."`]+)/i;

const policy = keepPolicy(config.keep);

const MAX_SEGMENTS = 30;
const MAX_OPEN_FILES = 1000;

const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 8);
const segmentsOf = (path: string): string[] => path.split(/[\\/]/, MAX_SEGMENTS);

/** Ids differ from run to run. Most have a digit in them, and the check finds the others by comparing runs. */
const subjectOf = (path: string): string[] =>
  segmentsOf(path.split('?', 1)[0]!).map((segment) =>
    hashOf(segment.replaceAll(/[\w-]{1,200}/g, (word) => (/\d/.test(word) ? '' : word))),
  );

function pathOf(file: unknown): string | undefined {
  if (file instanceof URL) return fileURLToPath(file);
  return typeof file === 'string' || Buffer.isBuffer(file) ? resolve(String(file)) : undefined;
}

const exactly = (path: string): string =>
  segmentsOf(path)
    .map((segment) => hashOf(segment))
    .join('/');

type Known = Pick<LoggedCall, 'id' | 'subject' | 'isWrite' | 'isKept'> & Pick<Task, 'origin'> & { isWritten: boolean };

export function startCallLog(folder: string): CallLog {
  const offsetMs = systemMs() - now();
  const open = new Map<Task, Known>();
  /** By descriptor. One that is opened again replaces its entry. */
  const openFiles = new RecentMap<number, string | undefined>(MAX_OPEN_FILES);
  const tables = new WeakMap<Task, string>();
  const file = asAgent(() => openSync(join(folder, `${process.pid}-${threadId}.jsonl`), 'a'));
  const write = (line: LogLine): void => void asAgent(() => writeSync(file, `${JSON.stringify(line)}\n`));
  let count = 0;

  function writeCall(task: Task, known: Known, endedAt: number | undefined): void {
    const { id, subject, isWrite, isKept, origin } = known;
    known.isWritten = true;
    write({
      id,
      kind: task.kind,
      target: printable(task.target),
      operation: task.operation ?? null,
      subject,
      site: origin?.site ?? origin?.librarySite ?? null,
      isWrite,
      isKept: isKept || task.isKept || isKeptTask(task, policy),
      isChecked: task.request.checkId !== undefined,
      startMs: offsetMs + task.startedAt,
      endMs: endedAt === undefined ? null : offsetMs + endedAt,
    });
  }

  function look(): void {
    const time = now();
    for (const [task, known] of open) {
      const isOver = !task.isOpen || task.mode !== 'running';
      if (isOver) open.delete(task);
      if ((isOver || !known.isWritten) && task.halted !== 'refused')
        writeCall(task, known, isOver ? (task.endedAt ?? time) : undefined);
    }
    if (open.size > 0) after(LOOK_EVERY_MS, look);
  }

  function saw(task: Task): void {
    if (task.mode !== 'running' || !CALL_KINDS.has(task.kind) || task.ending) return;
    const known = open.get(task);
    if (!known && count >= MAX_CALLS) return countDrop('checks');
    if (open.size === 0) after(LOOK_EVERY_MS, look);
    const detail = task.path ?? tables.get(task);
    open.set(task, {
      id: known?.id ?? ++count,
      subject: detail === undefined ? (known?.subject ?? []) : subjectOf(detail),
      isWrite: task.isWrite,
      isKept: known?.isKept || isKeptTask(task, policy),
      origin: task.origin ?? known?.origin,
      isWritten: false,
    });
  }

  function wroteFile(operation: string, [first, second]: unknown[], request: RequestRecord | undefined): void {
    if (count >= MAX_CALLS) return countDrop('checks');
    const hasTwo = operation === 'rename' || operation === 'copyFile';
    const path = typeof first === 'number' ? openFiles.get(first) : pathOf(hasTwo ? second : first);
    const from = operation === 'rename' ? pathOf(first) : undefined;
    const [startMs, target] = [systemMs(), path ? printable(basename(path)) : 'an open file'];
    const isChecked = request?.checkId !== undefined;
    write({
      id: ++count,
      kind: 'file',
      target,
      operation,
      subject: path ? subjectOf(path) : [],
      file: path ? { path: exactly(path), from: from && exactly(from) } : undefined,
      site: null,
      isWrite: true,
      isKept: false,
      isChecked,
      startMs,
      endMs: startMs,
    });
  }

  function serves(server: Server): void {
    const mark = guard('checks', () => {
      const { port } = (server.address() ?? {}) as Partial<AddressInfo>;
      if (port) asAgent(() => closeSync(openSync(portFileIn(folder, port), 'w')));
    });
    write({ serves: true });
    if (server.listening) mark();
    else server.once('listening', mark);
  }

  function tellOfProbes(told: number): void {
    const { size } = probesOff;
    if (size > told) write({ blind: [...probesOff] });
    after(PROBES_EVERY_MS, () => tellOfProbes(size));
  }

  tellOfProbes(0);
  return {
    saw: guard('checks', saw),
    sawStatement: guard(
      'checks',
      (task, sql) => void tables.set(task, TABLE.exec(String(sql).slice(0, 2000))?.[1] ?? ''),
    ),
    openedFile: guard('checks', (descriptor, path) => void openFiles.set(descriptor, pathOf(path))),
    wroteFile: guard('checks', wroteFile),
    serves: guard('checks', serves),
    opened: guard('checks', (agentPort) => write({ agentPort })),
  };
}
