import { config } from '../base/config';
import { matcher } from '../base/text/patterns';
import { namesOfTarget } from '../ledger/rules/kept';

const isReadTarget = matcher(config.stopReads);

/** Whether the user has vouched, in `POSTCANCEL_STOP_READS`, that POSTs to this address only read. */
export const isNamedAsRead = (host: string, path: string): boolean =>
  config.stopReads.length > 0 && namesOfTarget(host, path).some((name) => isReadTarget(name));
