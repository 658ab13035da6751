import { isCancelledQuery } from '../kernel/ending';

const MAX_LINKS = 12;
const GRPC_CANCELLED = 1;

type Link = Record<string, unknown>;

/** Those of Node, the HTTP clients and the LLM SDKs. Whole names only: a shop's `OrderCancelledError` is a failure. */
const ABORT_NAME = /^(Abort|Cancel|Cancell?ed|APIUserAbort|RequestAborted|ModelAbort|GoogleGenerativeAIAbort)Error$/;
/** A plain error, or a class that a minifier has renamed. */
const NAMELESS = /^(Error|DOMException|.{0,3})$/;
/** The same after a minifier has renamed their classes, LangChain's plain errors, and a body that was cut off. */
const ABORT_MESSAGE = /^((the |this )?(request|operation|command) (was )?)?(abort(ed|error)|cancell?ed)\.?$/i;
/** A stream whose other end was the client. */
const ABORT_CODE = /^(ABORT_ERR|ERR_CANCELED|UND_ERR_ABORTED|ERR_STREAM_(PREMATURE_CLOSE|UNABLE_TO_PIPE))$/;

const isObject = (value: unknown): value is Link => typeof value === 'object' && value !== null;

/** Beside `cause`: where Sequelize, TypeORM, Prisma and the AI SDK's retries keep the error that they wrap. */
const wrappedBy = (link: Link): unknown[] => [
  link.cause,
  link.parent,
  link.driverError,
  (link.meta as Link | undefined)?.driverAdapterError,
  link.lastError,
];

/** An error with those that it wraps. */
export function linksOf(error: unknown): Link[] {
  const links = isObject(error) ? [error] : [];
  for (const link of links) {
    if (links.length < MAX_LINKS) links.push(...wrappedBy(link).filter((inner) => isObject(inner)));
  }
  return links;
}

function isAbort(link: Link, reason: unknown): boolean {
  const message = String(link.message);
  return (
    link === reason ||
    [link.name, link.constructor?.name].some((name) => ABORT_NAME.test(String(name))) ||
    (ABORT_MESSAGE.test(message) && NAMELESS.test(link.constructor?.name ?? '')) ||
    ABORT_CODE.test(String(link.code)) ||
    isCancelledQuery(link) ||
    link.isCanceled === true ||
    (link.code === GRPC_CANCELLED && 'details' in link) ||
    // The MCP SDK, for one, quotes the reason and drops it.
    (reason instanceof Error && reason.message.length > 8 && message.includes(reason.message))
  );
}

/** Whether a library could have made this error of an abort with this reason. */
export function looksAborted(error: unknown, reason?: unknown): boolean {
  const parts = isObject(error) && error.name === 'AggregateError' ? error.errors : undefined;
  const all: unknown[] = Array.isArray(parts) && parts.length > 0 ? parts : [error];
  return all.every((one) => linksOf(one).some((link) => isAbort(link, reason)));
}
