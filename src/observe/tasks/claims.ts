import { privateField } from '../../base/private-field';

const claimed = privateField<boolean>();

/** Tells the sockets probe that a library's own probe sees the calls on this socket. */
export function claimSocket(socket: unknown): void {
  if (typeof socket === 'object' && socket !== null) claimed.set(socket, true);
}

export const isClaimed = (socket: object): boolean => claimed.get(socket) === true;
