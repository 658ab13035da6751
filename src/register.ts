import { shared } from './agent/shared';

try {
  shared().preload();
} catch (error) {
  (require('./core/faults') as typeof import('./core/faults')).countFault('agent', error, 'The agent could not start.');
}
