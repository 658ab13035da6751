import { countDrop } from '../base/diagnostics/drops';
import { printable } from '../base/text/printable';
import { slot } from '../ledger/slots';
import type { RouteSource } from '../ledger/types';
import type { RequestView } from '../ledger/views';

export const OTHER = 'other';

const MAX_TEMPLATES = 300;
const MAX_PATHS_EACH_WAY = 50;
const MAX_CANDIDATES = 1000;
const REPEATS_TO_QUALIFY = 3;
const METHODS = new Set([
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'PATCH',
  'DELETE',
  'OPTIONS',
  'CONNECT',
  'TRACE',
  'QUERY',
  'NONE',
]);

/** Gives the first `limit` values a label of their own, and `other` to the rest. */
class CappedLabel {
  readonly #labels = new Map<string, string>();

  constructor(private readonly limit: number) {}

  known(value: string): string | undefined {
    return this.#labels.get(value);
  }

  admit(value: string): string | undefined {
    if (this.#labels.size >= this.limit) return undefined;
    const label = printable(value) || OTHER;
    this.#labels.set(label === value ? label : value, label);
    return label;
  }

  of(value: string): string {
    return this.known(value) ?? this.admit(value) ?? overflow();
  }
}

function overflow(): string {
  countDrop('labels');
  return OTHER;
}

/**
 * Clients choose paths, so paths get room of their own, in three parts: the first ones seen, those that come again and
 * again, and those of cancelled requests. A scan can fill the first, and real routes still find a place.
 */
class RouteLabels {
  readonly templates: CappedLabel = new CappedLabel(MAX_TEMPLATES);
  readonly #first = new CappedLabel(MAX_PATHS_EACH_WAY);
  readonly #repeated = new CappedLabel(MAX_PATHS_EACH_WAY);
  readonly #cancelled = new CappedLabel(MAX_PATHS_EACH_WAY);
  readonly #sightings = new Map<string, number>();

  of(route: string, source: RouteSource, cancelled: boolean): string {
    if (source === 'template') return this.templates.of(route);
    const known =
      this.templates.known(route) ??
      this.#first.known(route) ??
      this.#repeated.known(route) ??
      this.#cancelled.known(route);
    if (known !== undefined || source === 'unmatched') return known ?? OTHER;
    return (
      this.#first.admit(route) ??
      (this.#comesOften(route) ? this.#repeated.admit(route) : undefined) ??
      (cancelled ? this.#cancelled.admit(route) : undefined) ??
      overflow()
    );
  }

  #comesOften(route: string): boolean {
    if (this.#sightings.size >= MAX_CANDIDATES) this.#sightings.clear();
    const sightings = (this.#sightings.get(route) ?? 0) + 1;
    this.#sightings.set(printable(route), sightings);
    return sightings >= REPEATS_TO_QUALIFY;
  }
}

export const routes: RouteLabels = new RouteLabels();
export const targets: CappedLabel = new CappedLabel(200);
/** Apart, so that a crawler's hosts leave room for the findings'. */
export const unownedTargets: CappedLabel = new CappedLabel(100);
export const procedures: CappedLabel = new CappedLabel(200);
export const models: CappedLabel = new CappedLabel(100);

export const methodLabel = (method: string): string => (METHODS.has(method) ? method : OTHER);

const labelOf = slot<string>();

/** A cancelled request's route label, which stays the same for all that it goes on to do. */
export function routeLabel(request: RequestView): string {
  let label = labelOf.get(request);
  if (label === undefined) labelOf.set(request, (label = routes.of(request.route, request.routeSource, true)));
  return label;
}
