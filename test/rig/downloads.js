import fs from 'node:fs';
import { join } from 'node:path';

/** The tree that `releaseIn` unpacks to. */
export const RELEASE_TREE = { 'lib-1.0/': '', 'lib-1.0/a.txt': 'one\n' };

/** The bytes of a small `.tar.gz`. */
export function releaseIn(project) {
  const dir = fs.mkdtempSync(join(project.outside, 'release-'));
  project.sh('cd "$dir"; mkdir lib-1.0; echo one > lib-1.0/a.txt; tar czf lib.tar.gz lib-1.0', { dir });
  return fs.readFileSync(join(dir, 'lib.tar.gz'));
}

/** Configures the one source `lib` and runs `prepare`. */
export function prepareLib(project, source, ...args) {
  project.configure({ sources: [{ name: 'lib', ...source }] });
  return project.run('prepare', ...args);
}

/** The files that hold a text, in the workspace, the lock file and the user's cache. */
export function filesHolding(project, text) {
  const grep = 'grep -rlsF --exclude=build.config --exclude=.netrc -e "$text" . "$HOME" || true';
  return project.sh(grep, { text }).split('\n').filter(Boolean);
}
