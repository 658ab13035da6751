// Lists the probes, from the declaration in each one's compiled file, so that adding a probe needs no list by hand.
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Each entry has its source file, as a path from `observe/probes`. The platform's probes are installed first. */
export function readProbes(src, dist) {
  const require = createRequire(join(dist, 'observe/probes/'));
  const { manifestEntryOf } = require('../../kernel/declaration');
  return ['platform', 'libraries'].flatMap((folder) =>
    readdirSync(join(src, 'observe/probes', folder))
      .toSorted()
      .map((name) => `${folder}/${name.endsWith('.ts') ? name : `${name}/index.ts`}`)
      .map((file) => {
        const { probe } = require(`./${file.replace(/ts$/, 'js')}`);
        if (!probe?.declared) throw new Error(`observe/probes/${file} must export a probe that defineProbe has made.`);
        return { file, entry: manifestEntryOf(probe.declared) };
      }),
  );
}

export const manifestSource = (probes) =>
  `exports.PROBES = [\n${probes
    .map(({ file, entry }) => `  { ...${JSON.stringify(entry)}, load: () => require('./${file.slice(0, -3)}').probe },`)
    .join('\n')}\n];\n`;
