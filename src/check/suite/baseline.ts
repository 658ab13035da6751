// A known leak is named by the text of its line, and not by its number, so that it survives lines moving.
import { realpathSync } from 'node:fs';
import { relative } from 'node:path';
import { codeAt, distinctLeaks, positionOf } from '../leaks';
import type { CheckResult } from '../verdict';

export interface KnownLeak {
  request: string;
  kind: string;
  place: string;
  code?: string | undefined;
}

/** A leak of this run. */
export type FoundLeak = KnownLeak & { site: string | null };

function leakAt(request: string, kind: string, site: string | null, otherwise: string, folder: string): FoundLeak {
  const file = positionOf(site)?.file;
  // Ports and the versions of packages change without the leak changing.
  const place = file
    ? relative(realpathSync(folder), file).replaceAll('\\', '/')
    : (site ?? otherwise).replace(/(?<=.)@.*|:\d+$/, '');
  return { request, kind, place, code: codeAt(site), site };
}

export function leaksIn(
  request: string,
  { verdict, trials, leads, controls }: CheckResult,
  folder: string,
): FoundLeak[] {
  if (verdict !== 'fail') return [];
  const leaks = [
    ...distinctLeaks(trials).map(({ kind, site, librarySite, target }) =>
      leakAt(request, kind, site ?? librarySite, target, folder),
    ),
    ...leads.map(({ kind, site, target }) => leakAt(request, kind, site, target, folder)),
    ...(controls.some((control) => control.verdict === 'fail')
      ? [leakAt(request, 'control', null, 'a client that stays', folder)]
      : []),
  ];
  return leaks.length > 0 ? leaks : [leakAt(request, 'work', null, 'over the budget', folder)];
}

const keyOf = ({ request, kind, place, code }: KnownLeak): string =>
  JSON.stringify([request, kind, place, code?.replaceAll(/\s/g, '')]);

/** Each entry excuses one leak, so a copy of a known line is a new leak. */
export function compare(found: FoundLeak[], baseline: KnownLeak[]): { fresh: FoundLeak[]; gone: KnownLeak[] } {
  const gone = [...baseline];
  const fresh = found.filter((leak) => {
    const place = gone.findIndex((known) => keyOf(known) === keyOf(leak));
    return place < 0 || gone.splice(place, 1).length === 0;
  });
  return { fresh, gone };
}
