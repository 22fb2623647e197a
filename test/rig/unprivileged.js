import { COMMAND } from './project.js';

/** Runs buildcreator as a user whom modes hold back: under root that is nobody, who is given the project. */
export function runUnprivileged(project, ...args) {
  if (process.getuid() !== 0) return project.run(...args);
  // The checkout may lie where only root can read.
  project.sh('[ -e ../dist ] || cp -R "${COMMAND%/*}" ../dist; chown -R 65534:65534 ..', { COMMAND });
  const user = ['--reuid', '65534', '--regid', '65534', '--clear-groups'];
  return project.spawn('setpriv', [...user, process.execPath, '../dist/buildcreator.cjs', ...args]).done;
}
