import type { Server } from 'node:net';
import { config } from '../config';
import { Fuse, isProbeOn, switchOff } from '../diagnostics/fuse';
import { onPackage } from '../patching/libraries';
import { PROBES } from './list';
import { type Probe, probesNamed } from './probe';

const installed = new Set<Probe>();
const serverWatchers: ((server: Server) => void)[] = [];

for (const name of probesNamed(config.disable, PROBES, config.warnings)) switchOff(name);

function install(probe: Probe): void {
  const fuse = new Fuse(probe.name);
  const load = fuse.opener(() => {
    const { install: installModule, onServer } = probe.load();
    installModule(fuse);
    if (onServer) serverWatchers.push(fuse.opener((server) => onServer(server, fuse)));
  });
  installed.add(probe);
  if (probe.packages) onPackage(probe.packages, load);
  else load();
}

/** Installs those of the probes that are wanted, on, and not installed yet. */
export function installProbes(isWanted: (probe: Probe) => boolean | undefined): void {
  for (const probe of PROBES) if (!installed.has(probe) && isWanted(probe) && isProbeOn(probe.name)) install(probe);
}

export function reserveForProbes(): void {
  for (const { name, reserve } of PROBES) if (reserve) new Fuse(name).opener(reserve)();
}

export function showServerToProbes(server: Server): void {
  for (const watch of serverWatchers) watch(server);
}
