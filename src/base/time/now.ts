import { realDateNow, timersAreFaked } from './real-timers';

const { uptime } = process;
const hostsClock = globalThis.performance;

/** `performance.now` is several times faster, but fake timers may have replaced it. */
export const now: () => number = timersAreFaked() ? () => uptime() * 1000 : hostsClock.now.bind(hostsClock);

/** Converts a time on the monotonic clock to milliseconds since 1970. */
export const epochMs = (time: number): number => realDateNow() - (now() - time);
