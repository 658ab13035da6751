import type { ManifestEntry } from '../../kernel/declaration';
import type { Probe } from '../../kernel/probe';

/** The build writes this module, from the declaration in each file of `platform/` and `libraries/`. */
export const PROBES: (ManifestEntry & { load(): Probe })[];
