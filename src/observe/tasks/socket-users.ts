// No hook sees an ES module load. A library that talks over a socket shows itself on the stack of its first write.
import { extras, PRICES } from '../../base/budget';
import { privateField } from '../../base/private-field';
import { now } from '../../base/time/now';
import { watchedContext } from '../../runtime/context/context';
import { filesOnStack } from '../sites/stack';

const wanted = new Map<RegExp, (match: RegExpExecArray) => void>();
const wasAsked = privateField<boolean>();

/** Calls `found`, which must not throw, once a file that matches has written to a socket for a request. */
export const onSocketUser = (file: RegExp, found: (match: RegExpExecArray) => void): void =>
  void wanted.set(file, found);

export function lookAtWriter(socket: object): void {
  if (
    wanted.size === 0 ||
    wasAsked.get(socket) ||
    !watchedContext() ||
    !extras.take('sample', now(), PRICES.socketStack)
  )
    return;
  wasAsked.set(socket, true);
  for (const file of filesOnStack()) {
    for (const [pattern, found] of wanted) {
      const match = pattern.exec(file);
      if (match && wanted.delete(pattern)) found(match);
    }
  }
}
