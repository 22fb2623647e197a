// What a bundle's sandboxed builds want of the machine that rebuilds them.
import { basesOf, type Build, type Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { imageOf, isolationOf } from '../../isolation/choose.js';
import { asksOf } from '../../isolation/preflight.js';
import { DEFAULT_TIMEOUT, type Request } from '../../pipeline/run.js';
import { pinDigest, pinText } from '../../sources/pin.js';
import { retrieve } from '../../stages/retrieve/retrieve.js';
import type { LockedProject } from '../../workspace/project.js';
import type { BundleIndex } from './bundle-format.js';

/** The images that these builds run in or ship on. */
export const rootsOf = (builds: readonly Build[]): Source[] => [
  ...new Set(builds.flatMap((build) => [imageOf(build) ?? [], basesOf(build)].flat())),
];

const missingImages = (builds: readonly Build[], { leftOut = {} }: BundleIndex): Source[] =>
  rootsOf(builds).filter(({ name }) => Object.hasOwn(leftOut, name));

/** Says what is asked for, and throws unless that is granted. `--no-sandbox` grants all. */
export function checkAsks(job: Job, builds: readonly Build[], index: BundleIndex, isGranted: boolean): void {
  const known = { ...index.retrieved.source, ...index.leftOut };
  const unknown = builds.flatMap((build) => imageOf(build) ?? []).find(({ name }) => !Object.hasOwn(known, name));
  if (unknown)
    throw new BuildError('usage', `this bundle was made with --no-sandbox, so it lacks the image ${unknown.name}`, {
      hint: 'nothing has run; rebuild it with --no-sandbox too',
    });
  const isBypassed = ({ name }: Build): boolean =>
    index.releases.some(({ manifest }) => manifest.build === name && manifest.sandbox?.used === false);
  const confined = builds.filter((build) => !isolationOf(build).seesWorkspace);
  if (confined.some(isBypassed))
    job.warn({
      code: 'no-sandbox',
      message: 'this release was made with --no-sandbox, so it may come out otherwise in the sandbox',
      hint: 'to rebuild it as it was made, pass --no-sandbox',
    });
  const asks = [
    ...confined.flatMap(asksOf),
    ...missingImages(builds, index).map(
      ({ name, addresses }) => `the image ${name} is fetched from ${addresses[0].shown}`,
    ),
  ];
  if (asks.length > 0 && !isGranted)
    throw new BuildError('host-not-granted', 'this bundle asks for more of this machine than the sandbox gives', {
      detail: asks.join('\n'),
      hint: 'nothing has run; to grant that, add --allow-host',
    });
  for (const ask of asks) job.note(ask);
  const open = builds.filter((build) => !confined.includes(build)).map(({ name }) => name);
  if (open.length > 0 && confined.length > 0) job.note(`not sandboxed: ${listOf(open, 5)}`);
}

/** Retrieves the images that the bundle left out, each at its pin. */
export async function fetchImages(
  job: Job,
  project: LockedProject,
  builds: readonly Build[],
  index: BundleIndex,
  request: Request,
): Promise<void> {
  const { offline = false, timeout = DEFAULT_TIMEOUT, terminal = false } = request;
  for (const image of missingImages(builds, index)) {
    const { pin } = index.leftOut![image.name]!;
    const found = await retrieve(job, project, image, pin, { offline, timeoutMs: timeout * 1000, terminal });
    if (pinDigest(found.pin) !== pinDigest(pin))
      throw new BuildError(
        'digest-mismatch',
        `the image ${image.name} is ${pinText(found.pin)}, but the bundle was made with ${pinText(pin)}`,
        {
          at: image.urlAt,
          hint: 'get that image, or a bundle that holds it',
        },
      );
  }
}
