import { renameSync, writeFileSync } from 'node:fs';
import { availableParallelism, homedir } from 'node:os';
import { join } from 'node:path';
import { unpack } from '../../archive/unpack.js';
import { purlText } from '../../config/purl.js';
import { BuildError } from '../../events/error.js';
import { hideInUrls } from '../../events/secrets.js';
import { lookAt, makeFolder, quietly, removeFile, removeTrees } from '../../system/files.js';
import { mapLimited } from '../../system/limit.js';
import { runTool } from '../../system/process.js';
import { isRecord, parseOrNothing, readIfThere } from '../../system/stored.js';
import {
  asFolderUrl,
  refuseSecondRegistry,
  unreadable,
  unsupported,
  type Ecosystem,
  type LockFile,
  type Row,
  type Way,
} from './ecosystem.js';
import { textIn } from './members.js';
import { LIBRARIES_IN_BOX } from './places.js';
import { tableIn, tablesIn, tomlOf, type Table } from './toml.js';

const CRATES_IO = 'registry+https://github.com/rust-lang/crates.io-index';
const PUBLIC_INDEX = 'https://index.crates.io/';
const CONFIGS = ['config', 'config.toml'];

export const cargo: Ecosystem = {
  lockFiles: ['Cargo.lock'],
  locksWith: 'cargo generate-lockfile',

  read(lock) {
    const { version: format = 2, package: packages, metadata } = tomlOf(lock);
    if (![1, 2, 3, 4].includes(format as number))
      unsupported(lock, `is of version ${String(format)}, and this buildcreator reads 1 to 4`, 'upgrade buildcreator');
    if (packages === undefined) unreadable(lock, 'it lists no [[package]]');
    refuseOwnSources(lock);
    // One with no source is a part of the tree.
    const rows = tablesIn(lock, 'package', packages).flatMap((each) =>
      each.source === undefined ? [] : rowOf(lock, each, tableIn(metadata)),
    );
    refuseSecondRegistry(
      lock,
      rows.map(({ origin = CRATES_IO, name }) => [origin, name]),
    );
    return { rows };
  },

  async declaredBy(job, { path }, folder) {
    const text = await textIn(job, join(folder, path), /^[^/]+\/Cargo\.toml$/);
    const { license } = tableIn(text && quietly(() => tomlOf({ name: path, text }).package));
    return { licenses: typeof license === 'string' ? [license] : undefined };
  },

  async layOut(job, files, folder) {
    const aside = `${folder}.unpacking`;
    await mapLimited(files, availableParallelism() + 1, async ({ file, name, version, sha256 }) => {
      const top = `${name}-${version}`;
      const unpacked = join(aside, top, top);
      await unpack(job, file, `${top}.crate`, makeFolder(join(aside, top)));
      if (!lookAt(unpacked)?.isDirectory())
        throw new BuildError('archive-damaged', `${top}.crate has no folder ${top}, as every crate must`);
      renameSync(unpacked, join(folder, top));
      removeFile(join(folder, top, '.cargo-checksum.json'));
      writeFileSync(join(folder, top, '.cargo-checksum.json'), JSON.stringify({ files: {}, package: sha256 }));
    });
    await removeTrees(job, [aside]);
    // A build script may copy a crate's files, whose modes the caller's umask has touched.
    await runTool(job, 'chmod', ['-R', 'u+rw,go=u,go-w,a-st', folder]);
  },
};

/** For the top of a box, where cargo finds it above every tree. It takes this from no variable. */
export function cargoConfigFor(origins: readonly string[]): string {
  const others = [...new Set(origins)].map(
    (origin, index) =>
      `[source.prefetched-${index}]\nregistry = ${JSON.stringify(origin.replace(/^registry\+/, ''))}\nreplace-with = "prefetched"\n`,
  );
  return [
    '[source.crates-io]\nreplace-with = "prefetched"\n',
    ...others,
    `[source.prefetched]\ndirectory = "${LIBRARIES_IN_BOX}/cargo"\n`,
  ].join('\n');
}

function rowOf(lock: LockFile, entry: Table, metadata: Table): Row {
  const [name, version, source] = [entry.name, entry.version, entry.source].map((each) =>
    typeof each === 'string' ? each : '',
  ) as [string, string, string];
  if (!/^[\w-]+$/.test(name) || !/^\d[\w.+-]*$/.test(version))
    unreadable(lock, `the package ${JSON.stringify(name)} has no sound name and version`);
  if (!/^(registry|sparse)\+/.test(source))
    unsupported(
      lock,
      `takes ${name} from ${source.startsWith('git+') ? 'git, at ' : ''}${hideInUrls(source.replace(/^git\+/, ''))}`,
      'make it a <source>, and patch Cargo.toml and Cargo.lock to take it by its path',
    );
  const checksum = entry.checksum ?? metadata[`checksum ${name} ${version} (${source})`];
  if (typeof checksum !== 'string' || !/^[\da-f]{64}$/.test(checksum))
    return unreadable(lock, `${name} ${version} has no checksum`);
  return {
    ...{ type: 'cargo', name, version, path: `${name}-${version}.crate`, digests: [`sha256:${checksum}`] },
    purl: purlText({ type: 'cargo', path: [name], version }),
    origin: source === CRATES_IO ? undefined : hideInUrls(source),
    urlOn: async (way) =>
      crateUrl(await templateAt(way.registry ?? indexOf(lock, source), way), name, version, checksum),
  };
}

/** A tree's own settings win over those of the box. */
function refuseOwnSources(lock: LockFile): void {
  for (let up = ''; up.length < 60; up += '../')
    for (const path of CONFIGS.map((name) => `${up}.cargo/${name}`)) {
      const text = lock.beside(path);
      const sources = text === undefined ? {} : tableIn(tomlOf({ name: `${path} beside ${lock.name}`, text }).source);
      if (tableIn(sources['crates-io'])['replace-with'] !== undefined)
        unsupported(
          lock,
          `has a ${path} that replaces crates.io, so cargo would not use what is fetched`,
          'patch that setting out, or remove <prefetch> if the crates are in the tree',
        );
    }
}

/** The lock file's registry, or what the user's settings put in the place of crates.io. */
function indexOf(lock: LockFile, source: string): string {
  const index = source === CRATES_IO ? (replacementOfCratesIo() ?? `sparse+${PUBLIC_INDEX}`) : source;
  if (index.startsWith('sparse+')) return asFolderUrl(index.slice('sparse+'.length));
  return unsupported(
    lock,
    `leads to ${hideInUrls(index)}, which is not a sparse index`,
    "name that registry's sparse index in <registry>",
  );
}

function replacementOfCratesIo(): string | undefined {
  const home = process.env.CARGO_HOME || join(homedir(), '.cargo');
  const [file] = CONFIGS.flatMap((each) => {
    const text = quietly(() => readIfThere(join(home, each)));
    return text === undefined ? [] : { name: join(home, each), text };
  });
  const { source, registries } = file ? tomlOf(file) : ({} as Table);
  const seen = ['crates-io'];
  for (let next; typeof (next = tableIn(tableIn(source)[seen.at(-1)!])['replace-with']) === 'string';) {
    if (seen.includes(next)) break;
    seen.push(next);
  }
  if (seen.length === 1) return undefined;
  const name = seen.at(-1)!;
  const index = tableIn(tableIn(source)[name]).registry ?? tableIn(tableIn(registries)[name]).index;
  return typeof index === 'string' ? index : `the source ${name} of ${file!.name}`;
}

async function templateAt(index: string, way: Way): Promise<string> {
  const config = parseOrNothing((await way.page(`${index}config.json`)).text);
  if (isRecord(config) && typeof config.dl === 'string') return config.dl;
  throw new BuildError('download-failed', `${hideInUrls(index)}config.json does not say where the crates are`, {
    hint: 'for cargo, <registry> is the address of the sparse index',
  });
}

function crateUrl(template: string, crate: string, version: string, checksum: string): string {
  const prefix = ['1', '2', `3/${crate[0]}`][crate.length - 1] ?? `${crate.slice(0, 2)}/${crate.slice(2, 4)}`;
  const values = { crate, version, prefix, lowerprefix: prefix.toLowerCase(), 'sha256-checksum': checksum };
  const url = template.replace(
    /\{(crate|version|prefix|lowerprefix|sha256-checksum)\}/g,
    (_, name: keyof typeof values) => values[name],
  );
  return url === template ? `${asFolderUrl(template)}${crate}/${version}/download` : url;
}
