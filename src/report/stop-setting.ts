import { shellWord } from '../base/text/printable';

/** The values of `POSTCANCEL_STOP` and `POSTCANCEL_STOP_KINDS`. */
export interface StopSetting {
  routes: string[];
  kinds: string[];
}

/** As it can be pasted before a command. */
export function formatStopSetting({ routes, kinds }: StopSetting): string {
  const isDefault = kinds.join() === 'llm';
  return `POSTCANCEL_STOP=${shellWord(routes.join())}${isDefault ? '' : ` POSTCANCEL_STOP_KINDS=${kinds.join()}`}`;
}

export function combineStopSettings(settings: StopSetting[]): StopSetting | undefined {
  const all = (field: keyof StopSetting): string[] => [...new Set(settings.flatMap((setting) => setting[field]))];
  return settings.length > 0 ? { routes: all('routes'), kinds: all('kinds') } : undefined;
}
