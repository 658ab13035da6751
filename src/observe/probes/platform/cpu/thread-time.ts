import { cpuUsage, openSync, readSync, threadCpuUsage } from '../../../../base/natives';

const inMs = ({ user, system }: NodeJS.CpuUsage): number => (user + system) / 1000;

let schedstat: { fd: number; buffer: Buffer } | null | undefined;

/** Linux's own count, for Node versions with no `threadCpuUsage`. */
function fromScheduler(): number | undefined {
  try {
    if (schedstat === undefined)
      schedstat = { fd: openSync('/proc/thread-self/schedstat', 'r'), buffer: Buffer.alloc(32) };
    if (!schedstat) return undefined;
    const { fd, buffer } = schedstat;
    return (
      Number.parseInt(buffer.toString('latin1', 0, readSync(fd, buffer, 0, buffer.length, 0)), 10) / 1e6 || undefined
    );
  } catch {
    schedstat = null;
    return undefined;
  }
}

/** The CPU time of this thread, or where that cannot be had, of the whole process. */
export function cpuTimeMs(): number {
  // Asking for the process's time also makes Linux bring the thread's up to date, which it otherwise does only at ticks.
  const whole = inMs(cpuUsage());
  return threadCpuUsage ? inMs(threadCpuUsage()) : (fromScheduler() ?? whole);
}
