import type { Fuse } from '../../../diagnostics/fuse';
import { templateReaders } from '../../../routes/resolve';
import { type ExpressRequest, expressRoute } from './template';

type Request = ExpressRequest & { socket?: { server?: { _events?: { request?: unknown } } } | null };

export function install(fuse: Fuse): void {
  templateReaders.push(
    fuse.guard((req: Request) => req.route && expressRoute(req, req.socket?.server?._events?.request)),
  );
}
