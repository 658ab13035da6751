import { shared } from './agent/shared';

try {
  shared().preload((name) => (require('./agent/bundled-sdk') as typeof import('./agent/bundled-sdk')).bundledSdk(name));
} catch (error) {
  try {
    (require('./base/diagnostics/faults') as typeof import('./base/diagnostics/faults')).countFault(
      'agent',
      error,
      'The agent could not start.',
    );
  } catch {
    // A damaged install cannot even say so, and the host must start all the same.
  }
}
