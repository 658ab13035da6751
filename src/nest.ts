import type { IncomingMessage, ServerResponse } from 'node:http';
import { locate } from './agent/locate';

const api = locate().api();

/** The part of Nest's `ArgumentsHost` that is used. Fastify's request and reply wrap Node's. */
interface Host {
  getType(): string;
  getArgByIndex(index: number): unknown;
}

interface Filter {
  catch(exception: unknown, host: Host): unknown;
}

const rawOf = <Raw>(wrapper: unknown): Raw => (wrapper as { raw?: Raw }).raw ?? (wrapper as Raw);

/**
 * An exception filter that ends a cancelled request with 499, and logs nothing, when its error is only the cancel's own.
 * Every other error goes to `otherwise`, which is Nest's own filter or yours.
 *
 * @example
 * app.useGlobalFilters(nestCancelFilter(new BaseExceptionFilter(app.getHttpAdapter())));
 */
export function nestCancelFilter(otherwise: Filter): Filter {
  if (typeof otherwise?.catch !== 'function')
    throw new TypeError(
      'nestCancelFilter takes the filter for all other errors, such as new BaseExceptionFilter(app.getHttpAdapter()).',
    );
  return {
    catch(exception, host) {
      if (host.getType() !== 'http' || !api.isRequestCancel(rawOf<IncomingMessage>(host.getArgByIndex(0)), exception))
        return otherwise.catch(exception, host);
      api.endCancelled(rawOf<ServerResponse>(host.getArgByIndex(1)));
      return undefined;
    },
  };
}
