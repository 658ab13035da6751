// Installs the frameworks, SDKs and drivers that the tests run. They are too heavy for the root install.
import { installIfStale } from './install.mjs';
import { foldersToInstall } from './platform.mjs';

// At once, because an install mostly waits for the network. Each one ends before a failure is reported.
const installs = foldersToInstall(process).map(installIfStale);
await Promise.allSettled(installs);
await Promise.all(installs);
