import { Breaker } from '../../base/diagnostics/breaker';

export const breaker: Breaker = new Breaker('chain');
