import type { Breaker } from '../../base/diagnostics/breaker';
import { privateField } from '../../base/private-field';

const claimant = privateField<Breaker>();

/** Tells the sockets probe that another sees the calls on this socket, for as long as that probe is on. */
export function claimSocket(socket: unknown, probe: Breaker): void {
  if (typeof socket === 'object' && socket !== null) claimant.set(socket, probe);
}

export const isClaimed = (socket: object): boolean => claimant.get(socket)?.gate.isOn === true;
