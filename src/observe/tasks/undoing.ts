// A cancelled request that takes back what it has begun, such as a multipart upload or a sandbox, is cleaning up.
import { slot } from '../../ledger/slots';
import type { Task } from '../../ledger/task';

const MAX_PLACES = 16;
const TAKES_BACK = /[/:](cancel|abort)$/;

/** On a request: the first places that it has written to. They are never reported. */
const writtenTo = slot<string[]>();

/** Call it for each HTTP call that is no read. True if it deletes or cancels something under a place written to before. */
export function undoesEarlierWrite({ request, operation, target }: Task, path: string): boolean {
  const [place, earlier] = [target + path, writtenTo.get(request)];
  if (request.cancellation && (operation === 'DELETE' || TAKES_BACK.test(path)))
    return earlier?.some((one) => place === one || place.startsWith(one.replace(/\/?$/, '/'))) === true;
  if (operation === 'DELETE') return false;
  if (!earlier) writtenTo.set(request, [place]);
  else if (earlier.length < MAX_PLACES && !earlier.includes(place)) earlier.push(place);
  return false;
}
