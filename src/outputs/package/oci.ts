// A container image, as a tar of an OCI image layout: the layers of its base, and then one for each build.
import { posix } from 'node:path';
import { gnuTarBlocks } from '../../archive/write-gnu-tar.js';
import type { Build } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import { ARCHITECTURES, type Architecture } from '../../config/runs-on.js';
import type { Job } from '../../events/job.js';
import type { Member } from '../../passes/member.js';
import { BUILD_LAYER } from '../../records/packages.js';
import { digestOfBytes } from '../../sources/oci/image.js';
import { lookAt } from '../../system/files.js';
import { resolveLinks } from '../../system/paths.js';
import { Base, readBase, writeLayer, type Layer } from './base.js';
import { badPackage, madeUp, ROOT } from './contents.js';
import { accountsOf, type Accounts } from './image-accounts.js';
import { checkBase, elfIn } from './image-checks.js';
import { fullVersionOf, packedAs, save, withParents, written, type PackagePacker, type Packing } from './packing.js';

const TYPE = 'application/vnd.oci.image';
const USUAL_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** Where Go, whose names images use, differs from Debian. */
const PLATFORMS: Readonly<Record<string, string>> = {
  i386: '386',
  armhf: 'arm',
  ppc64el: 'ppc64le',
  mips64el: 'mips64le',
};

interface Platform {
  readonly architecture: string;
  readonly os: 'linux';
  readonly variant?: string;
}

function platformOf(base: Base, { needs, settled, resolved, planned }: Packing): Platform {
  const nameOf = (each: Architecture | undefined): string | undefined => each && (PLATFORMS[each.name] ?? each.name);
  const shell = elfIn(base, '/bin/sh');
  const ofBase = base.settings.architecture ?? nameOf(ARCHITECTURES.find(({ machine }) => machine === shell?.machine));
  const own = nameOf(
    needs.architecture ?? ARCHITECTURES.find(({ name }) => name === resolved.build.runsOn.architecture?.text),
  );
  if (own && ofBase && own !== ofBase)
    throw badPackage(
      `${settled.name} is for ${own}, but the base ${planned.archive.packaging!.base!.name} is for ${ofBase}`,
      settled.at,
      "give each variant its base, as in <base>debian-$variant</base>; an oci source for another processor names the digest of that processor's own manifest",
    );
  const architecture = own ?? ofBase;
  if (!architecture)
    throw badPackage(
      `nothing in ${settled.name} tells which processor its image is for`,
      settled.at,
      'add <architecture> to the build',
    );
  return { architecture, os: 'linux', variant: base.settings.variant ?? (architecture === 'arm' ? 'v7' : undefined) };
}

/** A folder in a layer replaces what is under it, so each path follows the base's links, and the base's folders keep their modes. */
function laidOver(base: Base, { settled }: Packing, members: readonly Member[]): Member[] {
  const places = new Map([['.', '/']]);
  const placeOf = (folder: string): string =>
    places.get(folder) ?? places.set(folder, resolveLinks(`/${folder}`, base.linkAt)).get(folder)!;
  return members.map((member) => {
    const { path, kind } = member;
    const place = kind === 'folder' ? placeOf(path) : posix.join(placeOf(posix.dirname(path)), posix.basename(path));
    const there = base.linkAt(place) === undefined ? base.find(place) : undefined;
    if (there && lookAt(there)!.isDirectory() !== (kind === 'folder'))
      throw badPackage(
        `/${path} is a folder in only one of ${settled.name} and its base`,
        settled.at,
        'give it another place, or <exclude> it',
      );
    return { ...member, path: place.slice(1) };
  });
}

async function layersOf(
  job: Job,
  base: Base,
  packing: Packing,
  given: readonly Member[],
  accounts: Accounts,
): Promise<[Build, Layer][]> {
  const { resolved, planned } = packing;
  const members = laidOver(base, packing, [...accounts.files, ...given]);
  const folders = new Map(members.flatMap((member) => (member.kind === 'folder' ? [[member.path, member]] : [])));
  const folderAt = (path: string): Member => {
    const [own, there] = [folders.get(path), base.folders.get(path)];
    const isChosen =
      own && (own.mode !== 0o755 || (own.owner ?? ROOT).user !== 'root' || (own.owner ?? ROOT).group !== 'root');
    if (!there || isChosen) return own ?? madeUp(resolved, path);
    return {
      ...madeUp(resolved, path),
      mode: there.mode,
      owner: { user: '', group: '', uid: there.uid, gid: there.gid },
    };
  };
  const layers: [Build, Layer][] = [];
  for (const build of [...allNeedsOf(resolved.build), resolved.build]) {
    const own = members.flatMap((member) =>
      member.madeBy !== build ? [] : member.kind === 'folder' ? folderAt(member.path) : member,
    );
    if (own.length === 0) continue;
    const dated = { ...packing, time: planned.layerDates![build.name] ?? packing.time };
    const packed = withParents(own, folderAt).map((member) => {
      const { owner = ROOT } = member;
      return packedAs(member.path, { ...member, owner: 'uid' in owner ? owner : accounts.numbered(owner) }, dated);
    });
    layers.push([build, await writeLayer(job, packing, gnuTarBlocks(packed))]);
  }
  return layers;
}

/** What a container of it starts with. All else is as the base has it. */
function settingsOf(base: Base, { settled, needs }: Packing, accounts: Accounts): { path: string; config: object } {
  const { prefix, run, user } = settled;
  const given = base.settings.config ?? {};
  const env = (given.Env ?? []) as string[];
  const own = ['bin', 'sbin']
    .map((name) => `${prefix}/${name}`)
    .filter((folder) => needs.files.some(({ at }) => at === folder));
  const path = [
    ...new Set([...own, ...(env.find((line) => line.startsWith('PATH='))?.slice(5) ?? USUAL_PATH).split(':')]),
  ].join(':');
  const labels = {
    title: settled.name,
    version: fullVersionOf(settled),
    description: settled.summary,
    authors: settled.maintainer,
    url: settled.homepage,
    licenses: settled.license,
  };
  const owner = user && accounts.numbered({ user, group: user });
  const config = {
    ...given,
    Env: [`PATH=${path}`, ...env.filter((line) => !line.startsWith('PATH='))],
    ...(run && { Entrypoint: undefined, Cmd: run, Healthcheck: undefined }),
    // Kubernetes can tell only from a number that it is not root.
    ...(owner && { User: `${owner.uid}:${owner.gid}` }),
    Labels: Object.fromEntries([
      ...Object.entries(given.Labels ?? {}).filter(([name]) => !name.startsWith('org.opencontainers.image.')),
      ...Object.entries(labels).map(([name, value]) => [`org.opencontainers.image.${name}`, value] as const),
    ]) as object,
  };
  return { path, config };
}

export const oci: PackagePacker = async (job, members, packing, to) => {
  const { settled, planned, resolved } = packing;
  const source = planned.archive.packaging!.base;
  const base = source ? await readBase(job, packing, source, resolved.bases.get(source)!) : new Base();
  const platform = platformOf(base, packing);
  const accounts = accountsOf(base, packing);
  const { path, config: settings } = settingsOf(base, packing, accounts);
  checkBase(base, packing, settled.run?.[0], path);
  const own = await layersOf(job, base, packing, members, accounts);
  if (own.length === 0)
    throw badPackage(
      `the image ${settled.name} would hold nothing but its base`,
      settled.at,
      'have a script install something, or add a <file>',
    );
  const layers = [...base.layers, ...own.map(([, layer]) => layer)];

  const blobs = new Map<string, Member>();
  const pathOf = (digest: string): string => `blobs/${digest.replace(':', '/')}`;
  for (const { digest, file, size } of layers)
    blobs.set(digest, { ...madeUp(resolved, pathOf(digest)), kind: 'file', mode: 0o644, hostPath: file, size });
  const document = (kind: string, content: object): { mediaType: string; digest: string; size: number } => {
    const bytes = Buffer.from(JSON.stringify(content));
    const digest = digestOfBytes(bytes);
    blobs.set(digest, written(packing, pathOf(digest), bytes));
    return { mediaType: `${TYPE}.${kind}.v1+json`, digest, size: bytes.length };
  };
  const created = new Date(packing.time * 1000).toISOString().replace('.000Z', 'Z');
  const config = document('config', {
    created,
    ...platform,
    config: settings,
    rootfs: { type: 'layers', diff_ids: layers.map(({ diffId }) => diffId) },
    history: [
      ...(base.settings.history ?? base.layers.map(() => ({ created, created_by: `the base ${source!.name}` }))),
      ...own.map(([{ name }]) => ({ created, created_by: `the build ${name}` })),
    ],
  });
  const descriptorOf = ({ mediaType, digest, size }: Layer): object => ({ mediaType, digest, size });
  const manifest = document('manifest', {
    schemaVersion: 2,
    mediaType: `${TYPE}.manifest.v1+json`,
    config,
    layers: [
      ...base.layers.map(descriptorOf),
      ...own.map(([{ name }, layer]) => ({ ...descriptorOf(layer), annotations: { [BUILD_LAYER]: name } })),
    ],
  });
  const [name, tag] = [
    settled.name.replace(/[+.-]{2,}|\+/g, '-').replace(/\W$/, ''),
    settled.version.replace(/[~+:]/g, '-'),
  ];
  const annotations = {
    'io.containerd.image.name': `docker.io/library/${name}:${tag}`,
    'org.opencontainers.image.ref.name': tag,
  };
  const indexes = {
    'oci-layout': { imageLayoutVersion: '1.0.0' },
    'index.json': {
      schemaVersion: 2,
      mediaType: `${TYPE}.index.v1+json`,
      manifests: [{ ...manifest, platform, annotations }],
    },
    // `docker load` reads this one, unless it keeps its images in containerd.
    'manifest.json': [
      {
        Config: pathOf(config.digest),
        RepoTags: [`${name}:${tag}`],
        Layers: layers.map(({ digest }) => pathOf(digest)),
      },
    ],
  };
  const files = [
    ...Object.entries(indexes).map(([file, content]) => written(packing, file, JSON.stringify(content))),
    ...blobs.values(),
  ];
  const plain = { ...packing, readerOf: undefined };
  await save(job, to, [
    gnuTarBlocks(
      withParents(files, (folder) => madeUp(resolved, folder)).map((member) => packedAs(member.path, member, plain)),
    ),
  ]);
};
