// A Debian package, after deb(5), deb-control(5) and deb-conffiles(5).
import { createHash, type Hash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { gzipped } from '../../archive/deflate.js';
import type { Packed } from '../../archive/packed.js';
import { gnuTarBlocks } from '../../archive/write-gnu-tar.js';
import type { Relation } from '../../config/package/relations.js';
import type { Member } from '../../passes/member.js';
import { quote } from '../../system/process.js';
import { badPackage, madeUp } from './contents.js';
import { debianDependsOf } from './debian-libraries.js';
import { isOwnerless } from './folders.js';
import {
  bytesIn,
  fullVersionOf,
  isConfiguration,
  loadsToDerive,
  packedAs,
  relationsFor,
  save,
  siblingRelations,
  withParents,
  written,
  type PackagePacker,
  type Packing,
} from './packing.js';
import { scriptsOf, type Moments } from './scripts.js';

const MOMENTS: Moments = {
  unpacks: '[ "$1" = install ] || [ "$1" = upgrade ]',
  isFirst: '[ "$1" = install ]',
  configures: '[ "$1" = configure ]',
  removes: '[ "$1" = remove ]',
  hasRemoved: '[ "$1" = remove ] || [ "$1" = abort-install ] || [ "$1" = abort-upgrade ]',
};
const LARGEST_PART = 9_999_999_999;

const relationText = ({ choices }: Relation): string =>
  choices
    .map(({ name, operator, version }) =>
      operator ? `${name} (${operator.replace(/^[<>]$/, '$&$&')} ${version})` : name,
    )
    .join(' | ');

const textsOf = (relations: readonly Relation[]): string[] => relationsFor('deb', relations).map(relationText);

function derivedDepends(packing: Packing): string[] {
  const { resolved, needs, settled } = packing;
  if (!needs.architecture) return [];
  const { depends, unknown } = debianDependsOf(
    resolved.image ?? '/',
    needs.architecture,
    loadsToDerive('deb', packing),
  );
  if (!unknown[0]) return depends;
  const { file, name } = unknown[0];
  throw badPackage(
    `${file.at} needs the host's ${name}, and no Debian package of the build's tools has that`,
    settled.at,
    `name the package that has it, as in <depends>deb:PACKAGE for ${name}</depends>`,
  );
}

function controlOf(packing: Packing, depends: readonly string[], members: readonly Member[]): string {
  const { settled, needs } = packing;
  const { summary, description = summary! } = settled;
  const sizes = new Map(
    members.map(({ inode, path, kind, size }) => [inode ?? path, kind === 'file' ? Math.ceil(size / 1024) : 1]),
  );
  const lines = description
    .split('\n')
    .map((line) => (line === '' ? ' .' : line.startsWith('.') ? `  ${line}` : ` ${line}`));
  const fields = {
    Package: settled.name,
    Version: fullVersionOf(settled),
    Architecture: needs.architecture?.name ?? 'all',
    Maintainer: settled.maintainer,
    'Installed-Size': String([...sizes.values()].reduce((sum, size) => sum + size, 0)),
    'Pre-Depends': settled.user && 'passwd',
    Depends: [...new Set([...depends, ...textsOf([...siblingRelations(needs), ...settled.depends])])].join(', '),
    // With both, dpkg removes the other package.
    Conflicts: textsOf([...settled.conflicts, ...settled.replaces]).join(', '),
    Replaces: textsOf(settled.replaces).join(', '),
    Section: 'misc',
    Priority: 'optional',
    Homepage: settled.homepage,
    Description: [summary, ...lines].join('\n'),
  };
  return Object.entries(fields)
    .flatMap(([name, value]) => (value ? `${name}: ${value}\n` : []))
    .join('');
}

/** Debian's tools look for these two. The changelog is not deflated, so that it is the same file under any Node. */
function documentsOf(packing: Packing): Member[] {
  const { name, maintainer, license, homepage } = packing.settled;
  const date = new Date(packing.time * 1000).toUTCString().replace('GMT', '+0000');
  const version = fullVersionOf(packing.settled);
  const changelog = Buffer.from(
    `${name} (${version}) stable; urgency=medium\n\n  * Release ${version}.\n\n -- ${maintainer}  ${date}\n`,
  );
  const copyright = [
    `${name} is packaged by ${maintainer}.`,
    homepage && `Homepage: ${homepage}`,
    license && `License: ${license}`,
    'The SBOM of its release names each part, with its origin and licence.\n',
  ];
  return [
    written(packing, `usr/share/doc/${name}/changelog.Debian.gz`, gzipSync(changelog, { level: 0 })),
    written(packing, `usr/share/doc/${name}/copyright`, copyright.filter(Boolean).join('\n')),
  ];
}

/** dpkg leaves a folder that is there already with the owner and mode that it has, whereas rpm sets both. */
function folderMends(members: readonly Member[]): string[] {
  const chosen = members.filter(
    ({ kind, mode, owner }) =>
      kind === 'folder' && owner && (mode !== 0o755 || owner.user !== 'root' || owner.group !== 'root'),
  );
  return chosen.map(({ path, mode, owner }) => {
    const folder = quote(`/${path}`);
    // Whoever can write to a folder above it could have put a link in its place.
    const isExposed = chosen.some((above) => path.startsWith(`${above.path}/`));
    const set = `chown ${owner!.user}:${owner!.group} .; chmod ${mode.toString(8).padStart(5, '0')} .`;
    return `dpkg-statoverride --list ${folder} >/dev/null || (cd -P ${folder}${isExposed ? ` && [ "$PWD" = ${folder} ]` : ''} || exit 0; ${set})`;
  });
}

const arHeader = (name: string, size: number, time: number): Buffer =>
  Buffer.from(`${name.padEnd(16)}${String(time).padEnd(12)}0     0     100644  ${String(size).padEnd(10)}\`\n`);

const padding = (size: number): Buffer => Buffer.from('\n'.repeat(size % 2));

export const deb: PackagePacker = async (job, given, packing, to) => {
  const { resolved, settled, time } = packing;
  const depends = derivedDepends(packing);
  // Of two members with one path the later counts, so a <file> can take the place of a document.
  const all = withParents([...documentsOf(packing), ...given], (path) => madeUp(resolved, path));
  const members = all.filter(({ path }) => !isOwnerless(path));
  const tarOf = (packed: Iterable<Packed>): AsyncIterable<Buffer> =>
    gzipped(gnuTarBlocks([packedAs('.', madeUp(resolved, ''), packing), ...packed]));

  const hashes = new Map<string, Hash>();
  const keyOf = ({ inode, path }: Member): string => inode ?? `/${path}`;
  const files = members.filter((member) => member.kind === 'file' && !isConfiguration(member));
  for (const file of files) hashes.set(keyOf(file), createHash('md5'));
  const data = packing.newFile();
  const size = await save(job, data, [
    tarOf(
      members.map((member) =>
        packedAs(`./${member.path}`, member, packing, (piece) => hashes.get(keyOf(member))?.update(piece)),
      ),
    ),
  ]);
  if (size > LARGEST_PART) throw badPackage('a deb cannot hold 10 GB', settled.at, 'split it into several <package>s');

  const scripts = scriptsOf(
    settled,
    members,
    MOMENTS,
    all.flatMap(({ path }) => (isOwnerless(path) ? path : [])),
    folderMends(members),
  );
  const texts = {
    conffiles: members.flatMap((member) => (isConfiguration(member) ? `/${member.path}\n` : [])).join(''),
    control: controlOf(packing, depends, members),
    md5sums: files.map((file) => `${hashes.get(keyOf(file))!.copy().digest('hex')}  ${file.path}\n`).join(''),
    postinst: scripts.afterInstall,
    postrm: scripts.afterRemove,
    preinst: scripts.beforeInstall,
    prerm: scripts.beforeRemove,
  };
  const control = await buffer(
    tarOf(
      Object.entries(texts).flatMap(([name, text]) =>
        text ? packedAs(`./${name}`, written(packing, name, text, name.startsWith('p') ? 0o755 : 0o644), packing) : [],
      ),
    ),
  );
  await save(job, to, [
    Buffer.from('!<arch>\n'),
    ...[arHeader('debian-binary', 4, time), Buffer.from('2.0\n')],
    ...[arHeader('control.tar.gz', control.length, time), control, padding(control.length)],
    ...[arHeader('data.tar.gz', size, time), bytesIn(data), padding(size)],
  ]);
};
