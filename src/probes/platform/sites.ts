import { sampleLeakingRoutes } from '../../sites/sampling';
import { followLeakingRoutes } from '../../sites/trail';

export function install(): void {
  sampleLeakingRoutes();
  followLeakingRoutes();
}
