import type { Server } from 'node:net';
import { config } from '../../base/config';
import { Breaker, disableProbe, isProbeOn } from '../../base/diagnostics/breaker';
import { type ManifestEntry, probesNamed } from '../../kernel/declaration';
import { RESERVATIONS } from '../../runtime/patching/globals';
import { onPackage } from '../../runtime/patching/libraries';
import { PROBES } from './manifest';

const installed = new Set<ManifestEntry>();
const serverWatchers: ((server: Server) => void)[] = [];

for (const name of probesNamed(config.disable, PROBES, config.warnings)) disableProbe(name);

/** Installs those of the probes that are wanted, on, and not installed yet. */
export function installProbes(isWanted: (entry: ManifestEntry) => boolean | undefined): void {
  for (const entry of PROBES) {
    if (installed.has(entry) || !isWanted(entry) || !isProbeOn(entry.name)) continue;
    installed.add(entry);
    const load = new Breaker(entry.name).whileOn(() => {
      const probe = entry.load();
      probe.start();
      if (probe.declared.onServer) serverWatchers.push(probe.whileOn(probe.declared.onServer));
    });
    if (entry.packages.length > 0) onPackage(entry.packages, load);
    else load();
  }
}

export function reserveForProbes(): void {
  for (const { name, reserves = [], classNames } of PROBES)
    new Breaker(name).whileOn(() => {
      for (const what of reserves) RESERVATIONS[what]();
      if (classNames.length > 0) RESERVATIONS.emitters(classNames);
    })();
}

export function showServerToProbes(server: Server): void {
  for (const watch of serverWatchers) watch(server);
}
