// A release as files, in a folder or on a web server.
import type { Job } from '../../events/job.js';
import { MANIFEST, SUMS } from '../../records/manifest.js';
import type { Release, ReleaseFile } from './releases.js';
import type { Found, Rounds, Upload } from './upload.js';

/** Paths start at the destination. */
export interface FileStore {
  /** Throws if it cannot hold this release. */
  admit(job: Job, release: Release): void;
  look(job: Job, path: string, file: ReleaseFile): Promise<Found>;
  /** Up to `most` bytes from the start of a file, if there is one. */
  startOf(job: Job, path: string, most: number): Promise<Buffer | undefined>;
  send(job: Job, path: string, file: ReleaseFile): Promise<void>;
  /** Once all of a release is there but its list of digests, and once that is too. */
  arrange?(release: Release): void;
  confirm?(job: Job, release: Release): Promise<void>;
}

/**
 * The manifest goes first, so that of two different releases the second stops at its first file. `SHA256SUMS` goes last,
 * so that a folder which has it is whole.
 */
export function roundsOfFiles(store: FileStore, releases: readonly Release[]): [Rounds, Rounds] {
  const round = (isIn: (path: string) => boolean): Upload[] =>
    releases.flatMap(({ under, files }) =>
      files
        .filter(({ path }) => isIn(path))
        .map((file) => ({
          name: under + file.path,
          size: file.size,
          sha256: file.sha256,
          look: (job: Job) => store.look(job, under + file.path, file),
          send: (job: Job) => store.send(job, under + file.path, file),
        })),
    );
  return [
    [round((path) => path === MANIFEST), round((path) => path !== MANIFEST && path !== SUMS)],
    [round((path) => path === SUMS)],
  ];
}
