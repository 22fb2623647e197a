// How each kind of output is written from its members. A new kind is a row.
import { basename } from 'node:path';
import { checkPackable, pack } from '../archive/pack.js';
import { withHardLinks, type Packed } from '../archive/packed.js';
import { ARCHIVE_ENDINGS } from '../config/elements.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { Member } from '../passes/member.js';

/** What a packer is told beside the members. */
export interface Output {
  /** Its file name, and the last name in the path of what it packs. */
  readonly name: string;
  readonly top: string;
  /** The date of every member, in seconds. */
  readonly time: number;
  /** Gives what is to see a member's content as that is packed. */
  readonly readerOf?: (member: Member) => Packed['onData'];
}

type Packer = (job: Job, members: Iterable<Member>, output: Output, to: string) => Promise<void>;

function* packed(
  members: Iterable<Member>,
  { time, readerOf }: Output,
  pathOf: (member: Member) => string,
): Generator<Packed> {
  for (const member of members) {
    const { kind, mode, size, target, inode, hostPath: file } = member;
    const path = pathOf(member);
    checkPackable(path, kind, target);
    yield { path, kind, mode, time, size, target, inode, file, onData: readerOf?.(member) };
  }
}

const underTop = (members: Iterable<Member>, output: Output): Iterable<Packed> =>
  packed(members, output, ({ path }) => [output.top, path].filter(Boolean).join('/'));

const tar: Packer = (job, members, output, to) => pack(job, withHardLinks(underTop(members, output)), output.name, to);
const zip: Packer = (job, members, output, to) => pack(job, underTop(members, output), '.zip', to);

/** Java's JarInputStream finds the manifest only at the start, and the signatures only right after it. */
const JAR_ORDER = [/^META-INF$/i, /^META-INF\/MANIFEST\.MF$/i, /^META-INF\/[^/]+\.(SF|RSA|DSA|EC)$/i, /^/];

const jar: Packer = (job, members, output, to) => {
  const rankOf = ({ path }: Member): number => JAR_ORDER.findIndex((pattern) => pattern.test(path));
  const inside = [...members].filter(({ path, kind }) => path !== '' || kind !== 'folder');
  const link = inside.find(({ kind }) => kind === 'link');
  if (link)
    throw new BuildError(
      'cannot-pack',
      `${link.path} is a link, and Java would read its target's name as its content`,
      {
        hint: 'copy the file in its place',
      },
    );
  inside.sort((a, b) => rankOf(a) - rankOf(b));
  return pack(
    job,
    packed(inside, output, ({ path }) => path || output.top),
    '.zip',
    to,
  );
};

const PACKERS: Readonly<Record<(typeof ARCHIVE_ENDINGS)[number], Packer>> = {
  '.tar': tar,
  '.tar.gz': tar,
  '.tgz': tar,
  '.tar.xz': tar,
  '.tar.zst': tar,
  '.zip': zip,
  '.jar': jar,
  '.war': jar,
};

export function packerOf(name: string): Packer {
  const ending = ARCHIVE_ENDINGS.find((each) => name.endsWith(each));
  if (ending) return PACKERS[ending];
  throw new BuildError('bad-value', `${basename(name)} is no kind of archive that can be packed`, {
    hint: `end the name in ${ARCHIVE_ENDINGS.join(', ')}`,
  });
}
