import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { HOSTS, ROOT } from './paths.mjs';

const remove = () => rmSync(HOSTS, { recursive: true, force: true });

export default function setup() {
  remove();
  mkdirSync(join(HOSTS, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(HOSTS, 'node_modules/postcancel'), 'junction');
  return remove;
}
