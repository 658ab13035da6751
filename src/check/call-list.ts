import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { LoggedCall, LogLine } from '../base/check-protocol';

/** Reads the calls that the service's Node processes and threads list. Files cost them less than being asked would. */
export class CallList {
  readonly folder: string = mkdtempSync(join(tmpdir(), 'postcancel-calls-'));
  /** The ids of the processes that serve HTTP, as of the last `read`. */
  readonly servers: Set<number> = new Set();
  readonly agentPorts: Set<number> = new Set();
  /** The ids of all Node processes. */
  readonly processes: Set<number> = new Set();
  /** The probes that are disabled, or have failed, in any of them. */
  readonly probesOff: Set<string> = new Set();
  readonly #calls = new Map<string, LoggedCall>();
  readonly #readUpTo = new Map<string, number>();

  read(): LoggedCall[] {
    for (const name of readdirSync(this.folder).filter((one) => one.endsWith('.jsonl'))) {
      const pid = Number(name.split('-')[0]);
      this.processes.add(pid);
      const bytes = readFileSync(join(this.folder, name));
      // The last line may be half written.
      const end = bytes.lastIndexOf('\n') + 1;
      const lines = bytes
        .toString('utf8', this.#readUpTo.get(name) ?? 0, end)
        .split('\n')
        .filter(Boolean);
      this.#readUpTo.set(name, end);
      for (const line of lines.map((text) => JSON.parse(text) as LogLine)) {
        if ('serves' in line) this.servers.add(pid);
        else if ('agentPort' in line) this.agentPorts.add(line.agentPort);
        else if ('blind' in line) for (const probe of line.blind) this.probesOff.add(probe);
        else this.#calls.set(`${name} ${line.id}`, line);
      }
    }
    return [...this.#calls.values()];
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
