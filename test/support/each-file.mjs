import { takeCoverage } from 'node:v8';
import { afterAll } from 'vitest';

// vitest kills its workers, which would lose what the unit tests have covered.
if (process.env.NODE_V8_COVERAGE) afterAll(() => takeCoverage());
