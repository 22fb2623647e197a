import { readFileSync } from 'node:fs';
import { patchOf } from './xml.js';

/** One patched source and one build whose scripts note each run in `ran`. Overrides replace whole sections. */
export function smallProject(project, { build, ...overrides } = {}) {
  if (!project.exists('lib')) project.write({ 'lib/a.txt': 'one\n', 'fixes/01.diff': patchOf('a.txt', 'one', 'two') });
  project.configure({
    environment: { version: '1' },
    sources: [{ name: 'lib', url: 'lib' }],
    patches: [{ name: 'fixes', url: 'fixes', source: 'lib', prefix: 1 }],
    builds: [
      {
        name: 'app',
        sources: 'lib',
        build: 'echo build >> ran\necho "$version $(cat $lib/a.txt)" > $lib/out',
        release: 'echo release >> ran\ncp $lib/out $release/app.txt\n$writeVersions($release/REVISIONS.txt)',
        ...build,
      },
    ],
    ...overrides,
  });
}

/** The lines that scripts have added to `ran` since this was last asked. */
export function ran(project) {
  const lines = project.exists('ran') ? project.read('ran').split('\n').filter(Boolean) : [];
  project.write({ ran: '' });
  return lines;
}

/** A script that waits for a file, which lets a test hold a run at a known point. */
export const waitFor = (file) => `for try in $(seq 1200); do [ -e ${file} ] && break; sleep 0.05; done; [ -e ${file} ]`;

export function isRunning(pid) {
  try {
    process.kill(Number(pid), 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${Number(pid)}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
