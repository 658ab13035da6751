import { matcher } from '../base/text/patterns';
import type { KeepPolicy } from '../ledger/rules/kept';

/** In `POSTCANCEL_KEEP`, it stands between a route and a target. */
export const ON_ROUTE = '->';

export function keepPolicy(patterns: string[]): KeepPolicy {
  const joined = patterns
    .filter((pattern) => pattern.includes(ON_ROUTE))
    .map((pattern) => pattern.split(ON_ROUTE, 2).map((part) => matcher([part.trim()])));
  const isKeptOn = (route: string, targets: string[]): boolean =>
    joined.some(([isRoute, isTarget]) => isRoute!(route) && targets.some((target) => isTarget!(target)));
  return {
    keepsAny: patterns.length > 0,
    isKept: matcher(patterns.filter((pattern) => !pattern.includes(ON_ROUTE))),
    isKeptOn: joined.length > 0 ? isKeptOn : undefined,
  };
}
