// A route whose leaks have burned no CPU, time after time, is hooked only now and then.
import { HOOK_SAMPLE_EVERY_MS, IDLE_CANCELS_TO_SAMPLE, WORTH_THE_HOOK_MS } from '../../../../ledger/thresholds';
import type { CancellationView } from '../../../../ledger/views';

const MAX_ROUTES = 500;

const routes = new Map<string, { idleCancels: number; sampledAt: number }>();

export function learnFrom({ request: { route }, cpuMs, cancelledAt }: CancellationView): void {
  const known = routes.get(route);
  if (cpuMs >= WORTH_THE_HOOK_MS) routes.delete(route);
  else if (known) known.idleCancels++;
  else if (routes.size < MAX_ROUTES) routes.set(route, { idleCancels: 1, sampledAt: cancelledAt });
}

export function mayBurn({ request: { route }, cancelledAt }: CancellationView): boolean {
  const known = routes.get(route);
  if (!known || known.idleCancels < IDLE_CANCELS_TO_SAMPLE) return true;
  if (cancelledAt - known.sampledAt >= HOOK_SAMPLE_EVERY_MS) known.sampledAt = cancelledAt;
  return cancelledAt === known.sampledAt;
}
