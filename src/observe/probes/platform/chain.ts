import { defineProbe, type Probe } from '../../../kernel/probe';

/** The HTTP probes and servers carry the asks and the reports. This gives that code a name to be switched off by. */
export const probe: Probe = defineProbe({ name: 'chain' });
