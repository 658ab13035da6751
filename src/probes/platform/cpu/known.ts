// A route whose leaks have burned no CPU, time after time, is hooked only now and then.
import type { AftermathView } from '../../../ledger/views';

const MAX_ROUTES = 500;
const CANCELS_TO_KNOW = 100;
const SAMPLE_EVERY_MS = 30_000;
/** More than a garbage collection takes. */
export const WORTH_THE_HOOK_MS = 20;

const routes = new Map<string, { idleCancels: number; sampledAt: number }>();

export function learnFrom({ request: { route }, cpuMs, cancelledAt }: AftermathView): void {
  const known = routes.get(route);
  if (cpuMs >= WORTH_THE_HOOK_MS) routes.delete(route);
  else if (known) known.idleCancels++;
  else if (routes.size < MAX_ROUTES) routes.set(route, { idleCancels: 1, sampledAt: cancelledAt });
}

export function mayBurn({ request: { route }, cancelledAt }: AftermathView): boolean {
  const known = routes.get(route);
  if (!known || known.idleCancels < CANCELS_TO_KNOW) return true;
  if (cancelledAt - known.sampledAt >= SAMPLE_EVERY_MS) known.sampledAt = cancelledAt;
  return cancelledAt === known.sampledAt;
}
