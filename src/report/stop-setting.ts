import { shellWord } from '../base/text/printable';

/** The values of `POSTCANCEL_STOP`, `POSTCANCEL_STOP_KINDS` and `POSTCANCEL_STOP_READS`. */
export interface StopSetting {
  routes: string[];
  kinds: string[];
  reads: string[];
}

/** As it can be pasted before a command. */
export function formatStopSetting({ routes, kinds, reads }: StopSetting): string {
  return [
    `POSTCANCEL_STOP=${shellWord(routes.join())}`,
    ...(kinds.join() === 'llm' ? [] : [`POSTCANCEL_STOP_KINDS=${kinds.join()}`]),
    ...(reads.length > 0 && kinds.includes('http') ? [`POSTCANCEL_STOP_READS=${shellWord(reads.join())}`] : []),
  ].join(' ');
}

export function combineStopSettings(settings: StopSetting[]): StopSetting | undefined {
  const all = (field: keyof StopSetting): string[] => [...new Set(settings.flatMap((setting) => setting[field] ?? []))];
  return settings.length > 0 ? { routes: all('routes'), kinds: all('kinds'), reads: all('reads') } : undefined;
}
