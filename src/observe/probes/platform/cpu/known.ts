// A route whose leaks have burned no CPU, time after time, is hooked only now and then.
import { RouteTable } from '../../../../base/route-memory';
import { HOOK_SAMPLE_EVERY_MS, IDLE_CANCELS_TO_SAMPLE, WORTH_THE_HOOK_MS } from '../../../../ledger/thresholds';
import type { CancellationView } from '../../../../ledger/views';

const idle = new RouteTable<{ idleCancels: number; sampledAt: number }>();

export function learnFrom({ request: { route }, cpuMs, cancelledAt }: CancellationView): void {
  if (cpuMs >= WORTH_THE_HOOK_MS) idle.delete(route);
  else (idle.get(route) ?? idle.set(route, '', { idleCancels: 0, sampledAt: cancelledAt })).idleCancels++;
}

export function mayBurn({ request: { route }, cancelledAt }: CancellationView): boolean {
  const known = idle.get(route);
  if (!known || known.idleCancels < IDLE_CANCELS_TO_SAMPLE) return true;
  if (cancelledAt - known.sampledAt >= HOOK_SAMPLE_EVERY_MS) known.sampledAt = cancelledAt;
  return cancelledAt === known.sampledAt;
}
