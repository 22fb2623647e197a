import { COMMAND } from './project.js';

/** Runs buildcreator as a user whom modes hold back: under root that is nobody, who is given the project. */
export function runUnprivileged(project, ...args) {
  if (process.getuid() !== 0) return project.run(...args);
  // The checkout and Node may lie where only root can read.
  project.sh(
    '[ -e ../dist ] || cp -R "${COMMAND%/*}" ../dist; cp -Ln "$NODE" ../node || true; chown -R 65534:65534 ..',
    { COMMAND, NODE: process.execPath },
  );
  const user = ['--reuid', '65534', '--regid', '65534', '--clear-groups'];
  return project.spawn('setpriv', [...user, '../node', '../dist/buildcreator.cjs', ...args]).done;
}
