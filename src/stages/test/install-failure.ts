import { BuildError } from '../../events/error.js';
import type { Installed } from '../../inputs/tests.js';
import type { Note } from '../../script/notes.js';
import type { Obstacle } from './emulate.js';

/** For each kind of note that install-packages.bash writes. */
const FAULTS: Readonly<Record<string, (text: string) => readonly [why: string, hint: string]>> = {
  refused: () => [
    'the system refuses it, or a script of it fails',
    'a test has no network: what a package depends on must be in the <image>, or in an earlier <install>',
  ],
  older: (versions) => [
    `it is no upgrade, with ${versions}`,
    "raise the version or the <revision>, and name the last release's file first",
  ],
  folder: (path) => [
    `it has a link at ${path}, but dpkg keeps the folder that is there`,
    'keep that a folder, or give the link another name',
  ],
  link: (path) => [
    `it has a folder at ${path}, but dpkg keeps the link of the earlier version`,
    'keep that a link, or give the folder another name',
  ],
};

/** The code is that of a failed script, since the test has failed. */
export function installFailure(
  { subject, piece, text }: Note,
  installs: readonly Installed[],
  tail: string,
  nextStep: string,
): BuildError {
  const { shown, install } = installs[Number(subject)]!;
  const [why, hint] = FAULTS[piece]!(text);
  return new BuildError('script-failed', `${shown} does not install: ${why}`, {
    at: install.at,
    detail: tail,
    hint: `${hint}; ${nextStep}`,
  });
}

export const foreignPackage = (what: string, architecture: string): Obstacle => ({
  why: `${what} is for ${architecture}`,
  hint: 'test it on a machine of that kind; here, an <archive> of the same files is tested under qemu',
});
