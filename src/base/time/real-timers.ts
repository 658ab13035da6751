// Fake timers that were installed before the agent keep what they replaced on their clock.
const { clock } = setTimeout as { clock?: Record<string, unknown> };
const real = <Value>(name: string, current: Value): Value => (clock?.[`_${name}`] as Value | undefined) ?? current;

// Taken before the agent patches them, and before the host can replace them.
export const realSetTimeout: typeof setTimeout = real('setTimeout', setTimeout);
export const realClearTimeout: typeof clearTimeout = real('clearTimeout', clearTimeout);
export const realSetImmediate: typeof setImmediate = real('setImmediate', setImmediate);
export const realDateNow: () => number = real('Date', Date).now;
export const timersAreFaked = (): boolean => clock !== undefined || 'clock' in setTimeout;
