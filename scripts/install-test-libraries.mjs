// Installs the frameworks, SDKs and drivers that the tests run. They are too heavy for the root install.
import { installIfStale } from './install.mjs';

for (const folder of ['test/libraries', 'test/libraries/old', 'test/libraries/apps', 'test/nodes'])
  installIfStale(folder);
