import { expect } from 'vitest';
import { REAL_SOURCES } from '../../scripts/system-packages.js';
import { TOP } from './project.js';

/** Puts the bzip2 and Lua example in a project. `edit` changes its config. */
export function bzip2AndLua(project, edit = (text) => text) {
  const example = project.read(`${TOP}/examples/bzip2-lua/build.config`);
  project.write({ 'build.config': edit(example.replace('../../.real-sources', 'upstream')) });
  project.sh('ln -s "$REAL_SOURCES" upstream', { REAL_SOURCES });
}

export function expectWorkingTools(project) {
  project.sh('tar xzf builder/release/tools/tools-1.0.tar.gz');
  expect(project.sh(`cd tools-1.0/bin; ./lua -e 'print(6 * 7)' | ./bzip2 | ./bzip2 -d`)).toBe('42\n');
  // Debian's patch adds this folder to Lua's search path.
  expect(project.sh(`tools-1.0/bin/lua -e 'print(package.path)'`)).toContain(';/usr/share/lua/5.4/');
  expect(project.read('tools-1.0/REVISIONS.txt')).toMatch(
    /\tdebian-bzip2:file\n[^]*\tdebian-lua:file\n.*\n\t\tFILE: 0001-/,
  );
}
