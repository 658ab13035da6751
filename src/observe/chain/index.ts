// Which calls ask for a report, and which requests get one.
import { CALL_LOG_VARIABLE, CHECK_ID, portFileIn } from '../../base/check-protocol';
import { config } from '../../base/config';
import { warnOnce } from '../../base/diagnostics/log';
import { existsSync } from '../../base/natives';
import { RecentMap } from '../../base/recent-map';
import { serviceName } from '../../base/service-name';
import { epochMs, now } from '../../base/time/now';
import { namesOfTarget } from '../../ledger/rules/kept';
import type { RequestRecord } from '../../ledger/task';
import { keepPolicy } from '../../runtime/keep-policy';
import { ledger } from '../../runtime/ledger';
import { RequestAccount } from './account';
import { answerHttp1, answerHttp2 } from './answering';
import { askByHttp1, askByUndici, take, takeFromHttp1 } from './asking';
import { breaker } from './breaker';
import { FollowedCall } from './followed-call';
import { accountOf, type Chain } from './ports';
import { Keys } from './seal';

const MAX_HOSTS = 200;
const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|0\.0\.0\.0|\[?::1?\]?):(\d+)$/;

const keys = new Keys(config.chainKeys);
const named = keepPolicy(config.follow);
/** Hosts that are followed whatever the path and the route, so that most calls need no matching. */
const wholeHosts = new RecentMap<string, true>(MAX_HOSTS);
const checkFolder = process.env[CALL_LOG_VARIABLE];

/** Under `postcancel check`, the services that its command has started follow one another. */
function isSibling(host: string): boolean {
  const port = checkFolder && LOOPBACK.exec(host)?.[1];
  return Boolean(port) && existsSync(portFileIn(checkFolder!, Number(port)));
}

function isFollowed(request: RequestRecord, host: string, path: string): boolean {
  if (!named.keepsAny) return isSibling(host);
  if (wholeHosts.has(host)) return true;
  if (namesOfTarget(host, undefined).some((name) => named.isKept(name))) wholeHosts.set(host, true);
  const names = namesOfTarget(host, path);
  return names.some((name) => named.isKept(name)) || named.isKeptOn?.(request.currentRoute(), names) || isSibling(host);
}

function follow(
  request: RequestRecord,
  host: string,
  path: string,
  copied: string | undefined,
): FollowedCall | undefined {
  if (request === ledger.unownedRequest) return undefined;
  const checkId = request.checkId && CHECK_ID.test(request.checkId) ? request.checkId : undefined;
  if (isFollowed(request, host, path)) return new FollowedCall(keys.ask(epochMs(now()), checkId));
  // The host has passed its caller's ask on, so a report for that may come back.
  const own = copied === undefined ? undefined : (accountOf.get(request) as RequestAccount | undefined)?.ask;
  return own && own.header === copied ? new FollowedCall(own) : undefined;
}

function accept(request: RequestRecord, header: string): RequestAccount | undefined {
  const ask = keys.read(epochMs(now()), header);
  if (!ask) {
    warnOnce(
      'chain-ask',
      'A caller asked for a report and gets none. Its POSTCANCEL_CHAIN_KEY is not one of ours, or its clock is over 15 minutes off.',
    );
    return undefined;
  }
  if (ask.checkId && request.checkId === undefined) {
    request.checkId = ask.checkId;
    ledger.emit('checked', request);
  }
  const account = new RequestAccount(request, ask);
  accountOf.set(request, account);
  return account;
}

type Answering<Response> = (request: RequestRecord, header: string, response: Response) => void;

const answering = <Response>(answer: (account: RequestAccount, response: Response) => void): Answering<Response> =>
  breaker.whileOn((request: RequestRecord, header: string, response: Response): void => {
    const account = accept(request, header);
    if (account) answer(account, response);
  });

export function startChain(): Chain {
  // Now, so that no request waits for the file.
  serviceName();
  return {
    answerHttp1: answering(answerHttp1),
    answerHttp2: answering(answerHttp2),
    follow: breaker.whileOn(follow),
    askByHttp1: breaker.whileOn(askByHttp1),
    askByUndici: breaker.whileOn(askByUndici),
    takeFromHttp1: breaker.guard(takeFromHttp1),
    take: breaker.guard(take),
  };
}
