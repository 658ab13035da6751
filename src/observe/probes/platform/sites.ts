import { followLeakingRoutes } from '../../sites/async-trace';
import { sampleLeakingRoutes } from '../../sites/sampling';

export function install(): void {
  sampleLeakingRoutes();
  followLeakingRoutes();
}
