import { cpuUsage, openSync, readSync, threadCpuUsage } from '../../../../base/natives';

const inMs = ({ user, system }: NodeJS.CpuUsage): number => (user + system) / 1000;

/** Both in ms. `queuedMs` is the time for which the thread could have run, and had no CPU or no quota. */
export interface ThreadTimes {
  cpuMs: number;
  queuedMs: number | undefined;
}

let schedstat: { fd: number; buffer: Buffer } | null | undefined;

/** Linux's own counts: the time on a CPU, and the time in the queue for one. */
function fromScheduler(): number[] {
  try {
    if (schedstat === undefined)
      schedstat = { fd: openSync('/proc/thread-self/schedstat', 'r'), buffer: Buffer.alloc(64) };
    if (!schedstat) return [];
    const { fd, buffer } = schedstat;
    const counts = buffer.toString('latin1', 0, readSync(fd, buffer, 0, buffer.length, 0)).split(' ', 2);
    return Number(counts[0]) > 0 ? counts.map((nanoseconds) => Number(nanoseconds) / 1e6) : [];
  } catch {
    schedstat = null;
    return [];
  }
}

/** Where the thread's CPU time cannot be had, that of the whole process stands for it. */
export function threadTimes(): ThreadTimes {
  // Asking for the process's time also makes Linux bring the thread's up to date, which it otherwise does only at ticks.
  const whole = inMs(cpuUsage());
  const [onCpuMs = whole, queuedMs] = fromScheduler();
  return { cpuMs: threadCpuUsage ? inMs(threadCpuUsage()) : onCpuMs, queuedMs };
}
