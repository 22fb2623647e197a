import fs from 'node:fs';
import { join } from 'node:path';
import { top } from './install.js';
import { REAL_SOURCES } from './system-packages.js';

/** The files of examples/stack by their paths there, the config last, as they work in any folder. */
export function exampleStack() {
  const folder = join(top, 'examples/stack');
  const paths = [...fs.readdirSync(join(folder, 'recipes')).map((name) => `recipes/${name}`), 'build.config'];
  const textOf = (path) => fs.readFileSync(join(folder, path), 'utf8').replace(/(\.\.\/)+\.real-sources/, REAL_SOURCES);
  return Object.fromEntries(paths.map((path) => [path, textOf(path)]));
}
